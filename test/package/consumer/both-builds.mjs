// Loads the main entry point one way and the others the other way, in the order given.
import { createRequire } from 'node:module';
import { NestFactory } from '@nestjs/core';
import { register } from 'prom-client';

const LOADERS = { require: createRequire(import.meta.url), import: (name) => import(name) };
const [one, other] = process.argv.slice(2, 4).map((way) => LOADERS[way]);
if (process.argv[4] === 'side') await other('nestjs-circuit-breaker/prometheus');
const main = await one('nestjs-circuit-breaker');
const { CircuitBreakerPrometheusModule } = await other('nestjs-circuit-breaker/prometheus');
const { CircuitBreakerDashboardModule } = await other('nestjs-circuit-breaker/dashboard');
const { CircuitBreaker, CircuitConfigError, CircuitOpenError, CircuitRegistry, isCircuitError } =
  await other('nestjs-circuit-breaker');

class Payments {}
const descriptor = { value: async () => 'charged' };
CircuitBreaker('payments')(Payments.prototype, 'charge', descriptor);
Object.defineProperty(Payments.prototype, 'charge', descriptor);

const imports = [
  main.CircuitBreakerModule.forRoot({ circuits: [{ name: 'payments' }] }),
  CircuitBreakerPrometheusModule.register(),
  CircuitBreakerDashboardModule.register({ public: true }),
];
const app = await NestFactory.create(
  { module: class {}, imports, providers: [Payments] },
  { logger: false },
);
await app.listen(0, '127.0.0.1');
app.get(CircuitRegistry).get('payments').forceOpen();
const thrownBy = async (work) => work();
const answers = [
  (await register.metrics()).includes('name="payments",state="open"} 1'),
  (await (await fetch(`${await app.getUrl()}/circuits/api/circuits`)).text()).includes(
    '"payments"',
  ),
  (await app
    .get(Payments)
    .charge()
    .catch((error) => error)) instanceof CircuitOpenError,
  isCircuitError(new main.CircuitTimeoutError('payments', 1)),
  (await thrownBy(() => CircuitBreakerDashboardModule.register({})).catch(
    (error) => error,
  )) instanceof CircuitConfigError,
];
console.log(answers.join(' '));
await app.close();
