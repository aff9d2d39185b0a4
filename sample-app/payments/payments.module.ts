import { Module } from '@nestjs/common';
import { CircuitBreakerModule, Policy } from 'nestjs-circuit-breaker';
import { PaymentsController } from './payments.controller.js';
import { PaymentsService } from './payments.service.js';

@Module({
  imports: [
    CircuitBreakerModule.forFeature({
      name: 'payments',
      policy: Policy.MaxConsecutiveFails,
      maxFails: 3,
      rampUp: '10s',
    }),
  ],
  controllers: [PaymentsController],
  providers: [PaymentsService],
})
export class PaymentsModule {}
