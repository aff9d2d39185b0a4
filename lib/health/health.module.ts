import { Global, Module } from '@nestjs/common';
import { CircuitBreakerCoreModule } from '../nest/core.module.js';
import { CircuitBreakerHealthIndicator } from './circuit-breaker.health.js';

@Global()
@Module({
  imports: [CircuitBreakerCoreModule],
  providers: [CircuitBreakerHealthIndicator],
  exports: [CircuitBreakerHealthIndicator],
})
export class CircuitBreakerHealthModule {}
