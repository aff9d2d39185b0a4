import { type DynamicModule, Module } from '@nestjs/common';
import { CircuitBreakerModule } from 'nestjs-circuit-breaker';
import { RedisCircuitStore } from 'nestjs-circuit-breaker/redis';
import { type Config, ConfigModule } from './config.js';
import { OperationsModule } from './operations/operations.module.js';
import { PaymentsModule } from './payments/payments.module.js';
import { RatesModule } from './rates/rates.module.js';
import { RedisConnection, RedisModule } from './redis.module.js';

@Module({
  imports: [
    CircuitBreakerModule.forRootAsync({
      imports: [RedisModule],
      inject: [RedisConnection],
      useFactory: ({ client }: RedisConnection) => ({
        defaults: { openInterval: '10s', timeout: '1s' },
        store: client && new RedisCircuitStore(client, { prefix: 'sample-shop' }),
      }),
    }),
    PaymentsModule,
    RatesModule,
    OperationsModule,
  ],
})
export class AppModule {
  static of(config: Config): DynamicModule {
    return { module: AppModule, imports: [ConfigModule.of(config)] };
  }
}
