import type { Breaker } from '../circuit/breaker.js';
import { readKey } from '../circuit/key-table.js';
import type { Permit } from '../circuit/permit.js';
import type { StateMachine } from '../circuit/state-machine.js';
import type { Method, MethodSettings } from '../options/method-options.js';
import type { Call } from './call.js';
import { asSignal } from './call-signal.js';
import { Invocation, type Mishap } from './invocation.js';

/** A method, and how it is to be called. */
export interface MethodPlan extends MethodSettings {
  readonly method: Method;
  /** The user wrote `returns: 'sync'`, so even a thenable or iterable result passes untouched. */
  readonly forcesSync: boolean;
  /** The position of the parameter marked `@CircuitSignal()`. */
  readonly signalIndex: number | undefined;
}

/** One call of a decorated method, with its `this` and arguments. */
export class MethodInvocation extends Invocation {
  private key: string | undefined = undefined;

  constructor(
    breaker: Breaker,
    private readonly plan: MethodPlan,
    private readonly self: unknown,
    private readonly args: unknown[],
  ) {
    super(breaker, plan.signalIndex === undefined ? undefined : asSignal(args[plan.signalIndex]));
  }

  get hasFallback(): boolean {
    return this.plan.fallback !== undefined;
  }

  /** The permit, if admitting this call now would neither refuse it nor use anything up. */
  freePass(): Permit | undefined {
    try {
      return this.breaker.settings.maxConcurrent === undefined
        ? this.machine().freePass
        : undefined;
    } catch {
      // A bad key, which admitting will report.
      return undefined;
    }
  }

  fallbackFor(error: unknown, mishap: Mishap): (() => unknown) | undefined {
    const { fallback, fallbackOn } = this.plan;
    if (fallback === undefined || mishap === 'ignored') return undefined;
    if (fallbackOn === 'refusal' && mishap !== 'refusal') return undefined;
    return () => {
      const { breaker, self } = this;
      if (breaker.environment.events.wants('fallback')) {
        breaker.reporter.publish(this.machine(), { type: 'fallback', error });
      }
      const method =
        typeof fallback === 'string' ? (self as Record<string, Method>)[fallback] : fallback;
      return method.call(self, error, ...this.args);
    };
  }

  protected machine(): StateMachine {
    const { breaker, plan } = this;
    if (plan.key) this.key ??= readKey(plan.key.apply(this.self, this.args), breaker.name);
    return breaker.machine(this.key);
  }

  protected start(call: Call): unknown {
    const { method, signalIndex } = this.plan;
    if (signalIndex === undefined) return method.apply(this.self, this.args);
    const args = [...this.args];
    args[signalIndex] = call.signal;
    return method.apply(this.self, args);
  }
}
