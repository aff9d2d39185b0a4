import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { CircuitBreakerModule } from 'nestjs-circuit-breaker';
import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';
import { CircuitBreakerOpenTelemetryModule } from 'nestjs-circuit-breaker/opentelemetry';
import { CircuitBreakerPrometheusModule } from 'nestjs-circuit-breaker/prometheus';
import { RedisCircuitStore } from 'nestjs-circuit-breaker/redis';
import { Cluster, Redis } from 'ioredis';
import { Redis as Valkey } from 'iovalkey';
import { register } from 'prom-client';

@Module({
  imports: [
    CircuitBreakerModule.forRoot({ circuits: [{ name: 'payments' }] }),
    CircuitBreakerDashboardModule.register({ public: true }),
    CircuitBreakerOpenTelemetryModule.register(),
    CircuitBreakerPrometheusModule.register(),
  ],
})
class Integrations {}

export const stores = (): RedisCircuitStore[] => [
  new RedisCircuitStore(new Redis()),
  new RedisCircuitStore(new Cluster([])),
  new RedisCircuitStore(new Valkey()),
];

async function main(): Promise<void> {
  const app = await NestFactory.create(Integrations, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  const { status } = await fetch(`${await app.getUrl()}/circuits`);
  console.log(
    status,
    (await register.metrics()).includes('name="payments"'),
    RedisCircuitStore.name,
  );
  await app.close();
}

void main();
