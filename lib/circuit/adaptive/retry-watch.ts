import { average, MEMORY, RUN } from './evidence.js';
import type { Traffic } from './traffic.js';

/** Of the usual gap between calls: few new ones come this soon after an outcome. */
const PROMPT_GAP = 0.25;
/** Chance does not make prompt calls this much more common after failures. */
const LEAST_EXCESS = 1 / 3;

/** The share of one kind of outcome that a call follows promptly. */
class Sequel {
  /** The latest such outcome, until the next call. */
  endedAt: number | undefined = undefined;
  /** It starts at about what chance would make it. */
  share = PROMPT_GAP;
  private outcomes = 1;

  /** Takes a call, and tells whether it is prompt. */
  follow({ now, demand }: Traffic): boolean {
    if (this.endedAt === undefined) return false;
    const isPrompt = (now - this.endedAt) * demand < 1000 * PROMPT_GAP;
    this.share = average(this.share, Number(isPrompt), Math.min(MEMORY, ++this.outcomes));
    this.endedAt = undefined;
    return isPrompt;
  }
}

/** Notices callers that send a failed call again at once. A worker's next call follows a success as promptly. */
export class RetryWatch {
  /** The latest call is most likely one that has just failed. */
  isRetry = false;
  private readonly failures = new Sequel();
  private readonly successes = new Sequel();

  constructor(private readonly traffic: Traffic) {}

  /** The failures that one bad call makes, which are no more evidence than one. */
  get attempts(): number {
    const { share } = this.failures;
    return share - this.successes.share < LEAST_EXCESS ? 1 : Math.min(RUN, 1 / (1 - share));
  }

  noteOutcome(failed: boolean): void {
    (failed ? this.failures : this.successes).endedAt = this.traffic.now;
  }

  noteCall(): void {
    this.successes.follow(this.traffic);
    this.isRetry = this.failures.follow(this.traffic) && this.attempts > 1;
  }
}
