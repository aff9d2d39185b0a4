import { afterTurn } from '../../circuit/time/turn.js';

/** One use of `inBackground()`. It lasts until its work has ended, and none of its calls waits or runs. */
export class Job {
  private calls = 0;

  constructor(private readonly scope: { hold(): void; release(): void }) {}

  hold(): void {
    if (this.calls++ === 0) this.scope.hold();
  }

  /** The code that awaited the last call may go on to make another. */
  release(): void {
    if (--this.calls > 0) return;
    afterTurn(() => {
      this.scope.release();
    });
  }
}
