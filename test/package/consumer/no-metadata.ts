import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { CircuitBreaker, CircuitBreakerModule, CircuitRegistry } from 'nestjs-circuit-breaker';

class Flags {
  @CircuitBreaker()
  allowed(): boolean {
    return false;
  }
}

const logger = { log: String, warn: String, error: console.log };

@Module({ imports: [CircuitBreakerModule.forRoot({ logger })], providers: [Flags] })
class AppModule {}

void NestFactory.createApplicationContext(AppModule, { logger: false }).then((app) => {
  app.get(CircuitRegistry).get('Flags.allowed').forceOpen();
  app.get(Flags).allowed();
});
