/** A trial lasts two timeouts, and comes round every six until it has an answer. */
const LENGTH_IN_PATIENCES = 2;
const PERIOD_IN_PATIENCES = 6;
const MOST_PERIOD_IN_PATIENCES = 48;
/** Half of less than this may leave the dependency idle, so its trials are rare. */
const SMALL_CAP = 3;
/** Answers that make a mean. */
const LEAST_ANSWERS = 10;
/** Half a queue takes half as long. This is well short of that, and well beyond chance. */
const HELPED = 0.82;

/**
 * Whether a cap helps. Halving it for a moment halves the wait if that is a queue, at no cost in
 * work done. It falls on round times of the clock, since the other instances must halve theirs too.
 */
export class ConcurrencyTrial {
  private period = PERIOD_IN_PATIENCES;
  private whole = { answers: 0, time: 0 };
  private halved = { answers: 0, time: 0 };

  isOn(now: number, patience: number, cap: number): boolean {
    const period = cap < SMALL_CAP ? MOST_PERIOD_IN_PATIENCES : this.period;
    return this.whole.answers > 0 && (now / patience) % period < LENGTH_IN_PATIENCES;
  }

  /** Once the cap is seen not to help, gives how long calls take anyway. */
  record(took: number, wasHalved: boolean): number | undefined {
    const { whole, halved } = this;
    const side = wasHalved ? halved : whole;
    side.answers++;
    side.time += took;
    if (Math.min(whole.answers, halved.answers) < LEAST_ANSWERS) return undefined;
    const [before, after] = [whole.time / whole.answers, halved.time / halved.answers];
    if (after > HELPED * before) return Math.max(before, after);
    this.period = Math.min(MOST_PERIOD_IN_PATIENCES, 2 * this.period);
    this.whole = { answers: 0, time: 0 };
    this.halved = { answers: 0, time: 0 };
    return undefined;
  }
}
