export {
  CircuitBreakerPrometheusModule,
  type CircuitBreakerPrometheusOptions,
} from './prometheus.module.js';
