import type { Latency } from './latency.js';
import type { CallTotals } from './state.js';
import type { Clock } from './time/clock.js';

/** A call starts a moment after its caller's time does, and has still had all of that. */
const WHOLE = 0.9;

/** Judges the calls that a caller's time limit cut short: did the dependency hang, or only lack time? */
export class HangDetector {
  /** How many whole limits it has failed to answer in, since it last answered. */
  private limits = 0;
  /** When the oldest call began whose work has gone on since it was cut. */
  private unansweredSince = Infinity;
  private answers = 0;

  constructor(
    private readonly totals: Readonly<CallTotals>,
    private readonly latency: Latency,
    private readonly clock: Clock,
  ) {}

  /** Whether a call is a failure that was cut by `limit` after it had `queued` and then `run`. */
  judge(queued: number, run: number, limit: number): boolean {
    const { usual, answeredAt } = this.latency;
    const now = this.clock.now();
    const hasAnswered = this.endIfAnswered();
    if (now - this.unansweredSince >= Math.max(limit, usual ?? 0)) return true;
    // With no answer at all, the wait for a slot was a wait for the dependency too.
    const had = usual === undefined && !hasAnswered ? queued + run : run;
    if (usual === undefined ? had < limit / 2 : had <= usual) return false;
    // It answered others meanwhile, so this is one of its slow calls.
    if (answeredAt > now - run && had < WHOLE * limit) return false;
    this.limits += had / limit;
    if (this.limits < WHOLE) return false;
    // Its time may not have been enough after all, so each further failure takes another limit.
    if (usual === undefined) this.limits = Math.max(0, this.limits - 1);
    return true;
  }

  /** A call was cut, but its work goes on, and so will show whether the dependency answers. */
  awaitLate(startedAt: number): void {
    this.unansweredSince = Math.min(this.unansweredSince, startedAt);
  }

  cameLate(): void {
    this.unansweredSince = Infinity;
  }

  /** By the counts, so that a success has nothing to do here. */
  private endIfAnswered(): boolean {
    const answers = this.totals.succeeded + this.latency.answers;
    if (answers === this.answers) return false;
    this.answers = answers;
    this.limits = 0;
    this.unansweredSince = Infinity;
    return true;
  }
}
