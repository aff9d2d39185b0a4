export { type CallContext, type CallOptions, Circuit } from './calls/circuit.js';
export { createCircuit, type CreateCircuitOptionsInput } from './calls/create-circuit.js';
export { timeLeft } from './calls/deadlines/inherit.js';
export { withoutDeadline } from './calls/deadlines/without-deadline.js';
export { forceLimit } from './calls/force-limit.js';
export { CircuitBreakerModule } from './circuit-breaker.module.js';
export type {
  CircuitEvent,
  CircuitLimitChange,
  CircuitRetry,
  CircuitStateChange,
  EventOrigin,
  Outcome,
} from './circuit/events/events.js';
export { isDependencyFailure } from './failures/blame.js';
export { retryAfterHeader } from './failures/retry-after-header.js';
export {
  type CallTotals,
  type CircuitBackground,
  type CircuitLimit,
  type CircuitRetries,
  type CircuitSnapshot,
  CircuitState,
} from './circuit/state.js';
export type { CircuitStore } from './circuit/store.js';
export {
  CircuitBusyError,
  type CircuitError,
  CircuitOpenError,
  CircuitTimeoutError,
  isCircuitError,
} from './errors/call-errors.js';
export { CircuitConfigError } from './errors/config-error.js';
export { DeadlineExceededError } from './errors/deadline-errors.js';
export {
  CircuitBreakerHealthIndicator,
  type CircuitHealthOptions,
  type CircuitHealthResult,
} from './health/circuit-breaker.health.js';
export { type AxiosClient, guardAxios } from './http/guard-axios.js';
export { type FetchGuardOptions, guardFetch } from './http/guard-fetch.js';
export type { GuardedRequest, HttpGuardOptions, RequestAttempt } from './http/http-options.js';
export { Background } from './nest/background/background.decorator.js';
export { inBackground } from './nest/background/in-background.js';
export { CircuitRegistry } from './nest/circuit-registry.js';
export { Deadline, type DeadlineDecoratorOptions } from './nest/deadlines/deadline.decorator.js';
export type { RequestOptions } from './nest/deadlines/request-options.js';
export { type DeadlineOptions, withDeadline } from './nest/deadlines/with-deadline.js';
export { checked, type CheckedFallback } from './nest/decorator/checked-fallback.js';
export {
  CircuitBreaker,
  type CircuitBreakerClassDecorator,
  type CircuitBreakerDecorator,
  type CircuitBreakerOptionsInput,
} from './nest/decorator/circuit-breaker.decorator.js';
export { CircuitAttempt, CircuitSignal } from './nest/decorator/parameters.js';
export { SkipCircuitBreaker } from './nest/decorator/skip-circuit-breaker.decorator.js';
export { getCircuitToken, InjectCircuit } from './nest/inject-circuit.decorator.js';
export type {
  CircuitAsyncDefinitionInput,
  CircuitBreakerModuleAsyncOptionsInput,
  CircuitBreakerModuleOptionsInput,
  CircuitBreakerOptionsFactoryInput,
} from './nest/module-options.js';
export { setRetryAfter } from './nest/replies/retry-after.js';
export type {
  CircuitDefinitionInput,
  CircuitOptionsInput,
  Duration,
  Setting,
} from './options/circuit-options.js';
export type { CircuitOptionsInForce } from './options/in-force.js';
export type { MethodOptionsInput, ResultKind } from './options/method-options.js';
export type { CustomPolicy, PolicyName } from './options/policy.js';
export type { RetryOptions } from './options/retry-options.js';
export type * from './released/option-types.js';
export { Policy } from './released/policy.js';
