/** Answers are averaged until the mean is this certain, but no fewer and no more than these. */
const ERROR = 0.1;
const LEAST_ANSWERS = 6;
const MOST_ANSWERS = 200;
/** Of the latency with no queue: this much keeps the dependency busy, and other calls hardly wait. */
const TARGET = Math.log(1.3);
/** The clock counts whole milliseconds, and our own event loop adds a few. */
const NOISE_MS = 5;
/** A mean that rests on a longer tail than this is that of a stray answer. */
const MOST_VARIANCE = 1.5;
/** Cuts that leave the latency within this factor were no relief. */
const LEVEL = Math.log(1.15);
/** The cuts that it takes to conclude that. */
const PROOF = 3;

/** Finds a queue at the dependency. It compares logarithms, in which a long tail does not look like one. */
export class QueueGauge {
  /** The mean with no queue, in milliseconds. */
  latency = 0;
  /** The latest answers were slow, though there may be too few for a verdict. */
  isSuspecting = false;
  /** The quickest stretch. Its first answers may all have been of a quick kind, so it is kept with their number. */
  private best = { mean: Infinity, answers: 1 };
  /** Since the last cut. */
  private answers = 0;
  private mean = 0;
  /** From the steps between answers, which a growing queue hardly changes. */
  private variance = 0;
  private steps = 0;
  private last: number | undefined = undefined;
  /** The mean at which cuts began to bring no relief, and how many have been made since. */
  private level = 0;
  private cuts = 0;
  /** What the last round of answers showed, if that was the first sign of a queue. */
  private suspected: number | undefined = undefined;

  /**
   * Takes an answer. Gives the share of the calls at once that would leave no queue, or `'new'` for
   * a latency that owes nothing to the load, such as the first.
   */
  record(took: number, atOnce: number): number | 'new' | undefined {
    const { last } = this;
    const value = (this.last = Math.log(took + NOISE_MS));
    if (last !== undefined) {
      this.variance +=
        ((value - last) ** 2 / 2 - this.variance) / Math.min(MOST_ANSWERS, ++this.steps);
    }
    // Calls that end together have often waited for the same thing, such as our own event loop.
    const least = Math.max(LEAST_ANSWERS, atOnce);
    const memory = Math.max(least, Math.min(MOST_ANSWERS, this.variance / ERROR ** 2));
    const answers = Math.min(++this.answers, memory);
    const mean = (this.mean += (value - this.mean) / answers);
    const error = this.errorOf(answers);
    if (answers >= least && mean + 2 * error < this.base) this.best = { mean, answers };
    const isFirstRound = this.answers === this.steps + 1;
    this.latency = this.toLatency(Math.min(this.base, isFirstRound ? mean : Infinity));
    this.isSuspecting = mean - this.base - error >= TARGET;
    if (last === undefined) return 'new';
    return answers < least ? undefined : this.judge(mean, answers);
  }

  private get base(): number {
    return this.best.mean + 2 * this.errorOf(this.best.answers);
  }

  /** The variance itself is uncertain at first. */
  private errorOf(answers: number): number {
    return Math.sqrt(this.variance / answers) * (1 + LEAST_ANSWERS / (1 + this.steps));
  }

  private judge(mean: number, answers: number): number | 'new' | undefined {
    const { suspected } = this;
    const excess = Math.min(suspected ?? Infinity, mean - this.base);
    this.suspected = undefined;
    if (!this.isSuspecting) {
      if (excess < TARGET / 2) this.cuts = 0;
      return undefined;
    }
    this.answers = 0;
    // A pause, there or here, slows one round of answers. A queue slows the next as well.
    if (suspected === undefined) {
      this.suspected = excess;
      return undefined;
    }
    if (Math.abs(mean - this.level) > LEVEL + this.errorOf(answers)) {
      [this.level, this.cuts] = [mean, 0];
    }
    if (++this.cuts <= PROOF) return Math.exp(-excess);
    this.best = { mean, answers };
    this.latency = this.toLatency(mean);
    this.cuts = 0;
    return 'new';
  }

  private toLatency(mean: number): number {
    return Math.max(1, Math.exp(mean + Math.min(MOST_VARIANCE, this.variance) / 2) - NOISE_MS);
  }
}
