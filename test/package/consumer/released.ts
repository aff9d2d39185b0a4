// Written against 0.1.0, so it may use nothing newer. It is compiled, never run.
import {
  Circuit,
  type CircuitAsyncDefinition,
  CircuitBreaker,
  type CircuitBreakerDecorator,
  CircuitBreakerModule,
  type CircuitBreakerModuleAsyncOptions,
  type CircuitBreakerModuleOptions,
  type CircuitBreakerOptions,
  type CircuitBreakerOptionsFactory,
  type CircuitEvent,
  type CircuitOptions,
  CircuitRegistry,
  type CircuitSnapshot,
  createCircuit,
  type Duration,
  type MethodOptions,
  Policy,
} from 'nestjs-circuit-breaker';
import { EMPTY, NEVER } from 'rxjs';

export function reads(options: CircuitOptions): unknown[] {
  const durations: Duration[] = [options.timeout, options.slowCallDuration, options.rampUp];
  const limit: number | string = options.maxConcurrent ?? 10;
  const flags: (boolean | string)[] = [options.observeOnly ?? false, options.shared ?? true];
  const hasCalls = options.window && 'calls' in options.window;
  const backoff: CircuitOptions['backoff'] = { ...options.backoff, jitter: 0.2 };
  return [durations, limit, flags, hasCalls, backoff];
}

export interface TeamOptions extends CircuitOptions, MethodOptions {
  team: string;
}

export const Guarded = (options: CircuitBreakerOptions<never>): CircuitBreakerDecorator =>
  CircuitBreaker<never>({ timeout: '2s', ...options });

const cached: CircuitBreakerOptions<'cached'> = { fallback: 'cached' };
const misspelt: MethodOptions<'cahced'> = { fallback: 'cahced' };

export class Rates {
  @CircuitBreaker(cached)
  today(): number {
    return 1;
  }

  // @ts-expect-error -- the fallback's name is still checked through a typed object
  @CircuitBreaker('rates', misspelt)
  yesterday(): number {
    return 1;
  }

  cached(): number {
    return 0;
  }
}

export class Settings implements CircuitBreakerOptionsFactory {
  createCircuitBreakerOptions(): CircuitBreakerModuleOptions {
    return { defaults: { policy: Policy.FailureRate } };
  }
}

export const modules = (root: CircuitBreakerModuleAsyncOptions, one: CircuitAsyncDefinition) => [
  CircuitBreakerModule.forRootAsync({ useClass: Settings }),
  CircuitBreakerModule.forRootAsync(root),
  CircuitBreakerModule.forFeatureAsync(one),
];

export const labels: Record<Policy, string> = {
  [Policy.MaxFails]: 'total',
  [Policy.MaxConsecutiveFails]: 'in a row',
  [Policy.FailureRate]: 'share',
};
export const policies: Policy[] = Object.values(Policy);
export const policyNamed = (name: keyof typeof Policy): Policy => Policy[name];

export function counts(policy: Policy): boolean {
  switch (policy) {
    case Policy.MaxFails:
    case Policy.MaxConsecutiveFails:
      return true;
    case Policy.FailureRate:
      return false;
  }
}

export const levels: Record<CircuitEvent['type'], number> = {
  'state-change': 2,
  refusal: 1,
  timeout: 1,
  fallback: 1,
  call: 0,
};

const snapshot: CircuitSnapshot = {
  name: 'fake',
  state: 'closed',
  fails: 0,
  forced: false,
  retryAfterMs: 0,
  calls: { succeeded: 0, failed: 0, ignored: 0, refused: 0 },
};

export const configured: CircuitOptions[] = [];
export const fake: Circuit = {
  name: 'fake',
  state: 'closed',
  state$: NEVER,
  snapshot: () => snapshot,
  execute: (work) => Promise.resolve(work({ signal: new AbortController().signal })),
  observe: () => EMPTY,
  forceOpen() {},
  forceClosed() {},
  reset() {},
  configure: (options: CircuitOptions) => void configured.push(options),
  for: () => fake,
};

export const circuits = [createCircuit(), fake];

export class FakeRegistry implements CircuitRegistry {
  stateChanges$ = NEVER;
  events$ = NEVER;
  get = () => fake;
  has = () => true;
  all = () => circuits;
}

export abstract class OwnCircuit extends Circuit {
  configure(options: CircuitOptions): void {
    configured.push(options);
  }
}

export abstract class OwnRegistry extends CircuitRegistry {
  all = () => circuits;
}

export function replaces(registry: CircuitRegistry, injected: Circuit): Circuit[] {
  const ours = [createCircuit(), registry.get('rates'), ...registry.all()];
  ours.push(injected, fake);
  const found: ReturnType<CircuitRegistry['get']> = fake;
  return [...ours, found];
}

export const registryOf = (circuit: OwnCircuit): CircuitRegistry => ({
  stateChanges$: NEVER,
  events$: NEVER,
  get: () => circuit,
  has: () => true,
  all: () => [circuit],
});

export function Named<Fallback extends string>(
  fallback: Fallback,
): CircuitBreakerDecorator<Fallback> {
  return CircuitBreaker<Fallback>('rates', { fallback });
}

export function decorateByHand(target: object, descriptor: PropertyDescriptor): void {
  CircuitBreaker()(target, 'find', descriptor);
}
