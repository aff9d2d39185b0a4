export {
  CircuitBreakerOpenTelemetryModule,
  type CircuitBreakerOpenTelemetryOptions,
} from './opentelemetry.module.js';
