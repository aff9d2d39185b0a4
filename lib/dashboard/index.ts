export {
  CircuitBreakerDashboardModule,
  type CircuitBreakerDashboardOptions,
} from './dashboard.module.js';
