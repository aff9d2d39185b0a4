import { Streak } from './streak.js';

/** Errors that any dependency may have, and the most that are taken as its own with no test. */
const ORDINARY_SHARE = 0.05;
const MOST_UNTESTED = 0.1;
/** Beyond what is taken as its own: less would not repay a cut. */
const MARGIN = 0.1;
/** Failures beyond that which are no longer chance, and more for each call a second. */
const LEAST_EXCESS = 3.5;
const EXCESS_PER_RATE = 0.02;
/** The calls that the usual share is an average of. */
const LEAST_MEMORY = 30;
const MOST_MEMORY = 100;
/** Between tests, so that they cost about a hundredth of the calls. Doubled with each verdict. */
const TEST_GAP_MS = 8000;
const TEST_GAP_CALLS = 200;
const MOST_DOUBLINGS = 4;

/** Notices when errors rise above the share that comes whatever the load. */
export class ErrorWatch {
  /** The share that shedding is not expected to cure. */
  background = 0;
  readonly streak = new Streak();
  /** How long failures take to come, and so how soon a change of rate shows. */
  delay = 0;
  /** The latest failure came late. */
  wasLate = true;
  /** The outcomes since errors began to rise. */
  calls = 0;
  successes = 0;
  private excess = 0;
  private backgroundBefore = 0;
  private memory = MOST_MEMORY;
  private verdicts = 0;
  private nextTestAt: number | undefined = undefined;

  /** For each outcome while calls have no rate limit. `true` when they should have. */
  isRising(failed: boolean, demand: number, inFlight: number): boolean {
    const tolerated = Math.max(ORDINARY_SHARE, this.background) + MARGIN;
    this.excess += Number(failed) - tolerated;
    this.memory = Math.min(MOST_MEMORY, this.memory + 1);
    this.background += (Number(failed) - this.background) / this.memory;
    // A slow rise must not pass for the usual untested.
    if (this.nextTestAt === undefined) this.background = Math.min(MOST_UNTESTED, this.background);
    if (this.excess <= 0) {
      this.restart();
      return false;
    }
    this.calls++;
    this.successes += Number(!failed);
    // Failures may come ahead of the successes of the calls that are still in flight.
    if (this.excess <= LEAST_EXCESS + EXCESS_PER_RATE * demand + MARGIN * inFlight) return false;
    this.background = Math.min(this.background, this.backgroundBefore);
    return true;
  }

  restart(): void {
    this.excess = this.calls = this.successes = 0;
    this.backgroundBefore = this.background;
  }

  /**
   * A cut has not cured this share. One instance's cut shows nothing unless the others cut too, so
   * the next test falls on a round time of the clock, where theirs will.
   */
  tolerate(share: number, demand: number, now: number): void {
    const forFewCalls = Math.ceil(Math.log2((TEST_GAP_CALLS * 1000) / demand / TEST_GAP_MS));
    const doublings = Math.min(MOST_DOUBLINGS, this.verdicts++) + Math.max(0, forFewCalls);
    const gap = TEST_GAP_MS * 2 ** doublings;
    this.nextTestAt = (Math.floor(now / gap) + 2) * gap;
    this.background = share;
    this.memory = LEAST_MEMORY;
    this.restart();
  }

  expireTolerance(now: number): void {
    if (this.nextTestAt === undefined || now < this.nextTestAt) return;
    this.nextTestAt = undefined;
    if (this.background <= MOST_UNTESTED) this.verdicts = 0;
    else this.background = this.backgroundBefore = 0;
  }
}
