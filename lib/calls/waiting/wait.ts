import type { AsyncResource } from 'node:async_hooks';
import { type AbortListener, unwatchAbort, watchAbort } from '../abort-watch.js';
import type { Call } from '../call.js';
import { Later } from './later.js';

/** Why a wait ends early: the caller's signal, its last subscriber's leaving, or `app.close()`. */
export type Interruption = 'aborted' | 'deserted' | 'closed';

/** What a wait for a retry and a wait for a slot have in common. It ends exactly once. */
export abstract class Wait implements AbortListener {
  readonly later = new Later(this);
  private hasEnded = false;

  constructor(
    protected readonly call: Call,
    private readonly context: AsyncResource,
  ) {}

  static isPossible({ plan, callerSignal }: Call): boolean {
    return plan.breaker.environment.waits !== undefined && !callerSignal?.aborted;
  }

  aborted(): void {
    this.interrupt('aborted');
  }

  deserted(): void {
    this.interrupt('deserted');
  }

  cutShort(): void {
    this.interrupt('closed');
  }

  protected begin(): void {
    const { plan, callerSignal } = this.call;
    plan.breaker.environment.waits?.add(this);
    if (callerSignal) watchAbort(callerSignal, this);
  }

  /** Whatever ended it, `next` runs in the caller's async context. */
  protected end(next: () => void): void {
    if (this.hasEnded) return;
    const { plan, callerSignal } = this.call;
    this.hasEnded = true;
    plan.breaker.environment.waits?.delete(this);
    if (callerSignal) unwatchAbort(callerSignal, this);
    this.letGo();
    this.context.runInAsyncScope(next);
  }

  protected abstract letGo(): void;

  protected abstract interrupted(why: Interruption): void;

  private interrupt(why: Interruption): void {
    this.end(this.interrupted.bind(this, why));
  }
}
