import { type DynamicModule, Module } from '@nestjs/common';
import { CircuitBreakerModule } from 'nestjs-circuit-breaker';
import { RedisCircuitStore } from 'nestjs-circuit-breaker/redis';
import { AssistantModule } from './assistant/assistant.module.js';
import { CatalogModule } from './catalog/catalog.module.js';
import { type Config, ConfigModule } from './config.js';
import { DeliveryModule } from './delivery/delivery.module.js';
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
        requests: { deadline: '5s' },
        store: client && new RedisCircuitStore(client, { prefix: 'sample-shop' }),
      }),
    }),
    PaymentsModule,
    RatesModule,
    DeliveryModule,
    AssistantModule,
    CatalogModule,
    OperationsModule,
  ],
})
export class AppModule {
  static of(config: Config): DynamicModule {
    return { module: AppModule, imports: [ConfigModule.of(config)] };
  }
}
