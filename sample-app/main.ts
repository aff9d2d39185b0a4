import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';
import { Config } from './config.js';
import { DependencyServer } from './dependency/dependency-server.js';

function fail(message: string): never {
  console.error(message);
  process.exit(1);
}

const port = (process.env.PORT ?? '').trim() || '3000';
if (!/^\d+$/.test(port) || Number(port) > 65535) {
  fail(`PORT cannot be ${JSON.stringify(port)}. Give a number from 0 to 65535.`);
}

const dependency = await new DependencyServer().start();
const config = new Config(dependency.url, process.env.REDIS_URL);
// Nest's start-up lines would bury the instructions below.
const app = await NestFactory.create(AppModule.of(config), { logger: ['error', 'warn'] });
await app.listen(Number(port), '127.0.0.1').catch((error: unknown) => {
  fail(`Cannot listen on port ${port} (${String(error)}). Choose another: PORT=3001 npm start`);
});
app.useLogger(['error', 'warn', 'log']);
app.enableShutdownHooks();

const shop = await app.getUrl();
console.log(`
Dashboard   ${shop}/circuits
Health      ${shop}/health
Metrics     ${shop}/metrics
Dependency  ${dependency.url}

Open the payments circuit:
  curl -X POST ${dependency.url}/mode/failing
  for i in 1 2 3 4; do curl -X POST ${shop}/checkout; echo; done   # three 502s, then a 503
  curl ${shop}/rates    # the fallback answers
  curl ${shop}/health

Let it recover:
  curl -X POST ${dependency.url}/mode/healthy
  sleep 10; curl -X POST ${shop}/checkout   # the probe fetches its token, charges, and closes the circuit

Or watch an outage on the dashboard:
  curl -X POST ${shop}/traffic/on
  curl -X POST ${dependency.url}/mode/flaky     # one call in 20 fails, and rates are retried
  curl -X POST ${dependency.url}/mode/hanging   # calls time out, and the circuits open
  curl -X POST ${dependency.url}/mode/healthy   # a probe succeeds, and payments ramp up

Or an overload, with the traffic on:
  curl -X POST ${dependency.url}/mode/overloaded   # room for 40 of 100 calls a second: the rates circuit limits them
  curl -X POST ${dependency.url}/mode/healthy      # the limit lifts
`);
