export { CircuitBreakerDashboardModule } from './dashboard.module.js';
export type {
  CircuitBreakerDashboardAsyncOptions,
  CircuitBreakerDashboardFactoryOptions,
  CircuitBreakerDashboardOptions,
} from './options.js';
