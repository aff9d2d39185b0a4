import { Module } from '@nestjs/common';
import { TerminusModule } from '@nestjs/terminus';
import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';
import { CircuitBreakerPrometheusModule } from 'nestjs-circuit-breaker/prometheus';
import { OperationsController } from './operations.controller.js';
import { TrafficController } from './traffic.controller.js';

@Module({
  imports: [
    TerminusModule.forRoot({ logger: false }),
    CircuitBreakerPrometheusModule.register({ durationHistogram: true }),
    // Public only because this application listens on loopback. Give yours guards.
    CircuitBreakerDashboardModule.register({ public: true, control: true }),
  ],
  controllers: [OperationsController, TrafficController],
})
export class OperationsModule {}
