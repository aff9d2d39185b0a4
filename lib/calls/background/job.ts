import type { Subscription } from 'rxjs';
import type { Environment } from '../../circuit/environment.js';
import { afterTurn } from '../../circuit/time/turn.js';

/** After its work has failed, as `Promise.all` does at its first error, the rest may be between two calls. */
const LINGER_MS = 10_000;

/** One use of `inBackground()`. It lasts until its work has ended, and none of its calls waits or runs. */
export class Job {
  private calls = 0;
  private lingering: Subscription | undefined = undefined;

  constructor(
    private readonly scope: { hold(): void; release(): void },
    private readonly timers: Pick<Environment, 'after'>,
  ) {}

  hold(): void {
    if (this.calls++ === 0) this.scope.hold();
  }

  /** The code that awaited the last call may go on to make another. */
  release(): void {
    if (--this.calls > 0) return;
    if (this.lingering) this.failed();
    afterTurn(() => {
      this.scope.release();
    });
  }

  failed(): void {
    const { lingering: earlier, scope } = this;
    scope.hold();
    this.lingering = this.timers.after(LINGER_MS, () => undefined);
    this.lingering.add(() => {
      scope.release();
    });
    earlier?.unsubscribe();
  }
}
