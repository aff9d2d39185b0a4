import type { Cancel, Runtime } from './runtime.js';

/** Healthy instances have stray failures too, but seldom this many in a row. */
export const RUN_OF_FAILURES = 3;
/** On a busy instance a success soon shows that failures were strays. */
const STRAY_MS = 500;
/** Successes that go on for this long are not the last calls from before an outage. */
const PROOF_MS = 30_000;

export interface DeferralListener {
  /** Calls succeed here while another instance's fail. */
  disagreed(): void;
  /** They have done so for long enough to close the fleet. */
  disproved(): void;
  /** They fail here too, or have stopped. */
  follow(): void;
}

/** Puts off following an open fleet, for as long as this instance's own calls speak against it. */
export class Deferral {
  private stage: 'waiting' | 'succeeding' | 'proving' = 'waiting';
  private cancelStage: Cancel;
  private cancelFailing: Cancel | undefined;

  /** `patience` is how long to wait for the first success. */
  constructor(
    private readonly timers: Pick<Runtime, 'after'>,
    private readonly listener: DeferralListener,
    patience: number,
  ) {
    this.cancelStage = this.followAfter(patience);
  }

  succeeded(): void {
    const { stage, timers, listener } = this;
    this.cancelFailing?.();
    this.cancelFailing = undefined;
    if (stage === 'succeeding') return;
    this.stage = 'succeeding';
    this.cancelStage();
    this.cancelStage = timers.after(PROOF_MS, () => {
      this.stage = 'proving';
      this.cancelStage = this.followAfter(PROOF_MS);
    });
    if (stage === 'waiting') listener.disagreed();
    else listener.disproved();
  }

  failed(inARow: number): void {
    const isWaiting = this.stage === 'waiting';
    if (isWaiting && inARow >= RUN_OF_FAILURES) this.listener.follow();
    else if (inARow >= (isWaiting ? 1 : RUN_OF_FAILURES)) {
      this.cancelFailing ??= this.followAfter(STRAY_MS);
    }
  }

  end(): void {
    this.cancelStage();
    this.cancelFailing?.();
  }

  private followAfter(milliseconds: number): Cancel {
    return this.timers.after(milliseconds, this.listener.follow.bind(this.listener));
  }
}
