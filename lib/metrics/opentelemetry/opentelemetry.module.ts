import { type DynamicModule, Module } from '@nestjs/common';
import type { MeterProvider } from '@opentelemetry/api';
import { integrationModule } from '../../nest/integration.js';
import type { DurationHistogramOption } from '../durations.js';
import { Telemetry } from './telemetry.js';

export interface CircuitBreakerOpenTelemetryOptions {
  /** Default: the global one, which must be set before the application is created. */
  meterProvider?: MeterProvider | undefined;
  durationHistogram?: DurationHistogramOption;
}

/** Reports the circuits' metrics, and marks refusals, timeouts, retries and fallbacks on the active span. */
@Module({})
export class CircuitBreakerOpenTelemetryModule {
  static register(options?: CircuitBreakerOpenTelemetryOptions): DynamicModule {
    return integrationModule(CircuitBreakerOpenTelemetryModule, Telemetry, options);
  }
}
