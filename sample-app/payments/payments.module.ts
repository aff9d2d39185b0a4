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
      // In a rush, a customer would rather wait a moment than be turned away.
      maxConcurrent: 5,
      maxQueued: 50,
      queueTimeout: '2s',
    }),
  ],
  controllers: [PaymentsController],
  providers: [PaymentsService],
})
export class PaymentsModule {}
