import type { StallClock } from '../time/clock.js';
import { average, ENOUGH, LAG_MS, MARGIN, MEMORY, RUN } from './evidence.js';
import type { CallSample } from './sample.js';
import type { Mark, Traffic } from './traffic.js';

/** Errors that end sooner are over before a cut could help. */
const LEAST_SPAN_MS = 250;
/** A trial costs a few calls whatever the rate, so a circuit with one a second waits for this many more failures. */
const QUIET_FAILURES = 50;
/** For each good call that a fruitless trial refused, this many pass before the next one. */
const PAYBACK = 100;

/** A share of failures, and the calls a second at which it came. */
export interface Errors {
  readonly share: number;
  readonly rate: number;
  /** They have gone on rising since a fruitless trial, as errors do that lag behind the load. */
  readonly areWorse: boolean;
}

/** The next multiple of a power of two, which is where other instances' waits end too. */
function roundTime(time: number, period: number): number {
  const step = 2 ** Math.ceil(Math.log2(period));
  return Math.ceil(time / step) * step;
}

/** Notices when errors rise above the share that comes whatever the load, and measures them. */
export class ErrorWatch {
  /** The share that a cut was seen not to cure. */
  tolerated = 0;
  /** The small share that fails even when all is well. */
  background = 0;
  /** How long failures take to come, timeouts apart, and the share of them that are timeouts. */
  delay = 0;
  timeouts = 0;
  /** Trials that came to nothing. Each doubles what the next must wait for. */
  private fruitless = 0;
  private toleratedUntil = 0;
  /** The share that failed before that cut. */
  private before = 0;
  /** Failures beyond the margin, as of `last`. */
  private excess = 0;
  private last: CallSample | undefined = undefined;
  /** The measure starts afresh once errors have risen, since the failures that showed that overstate it. */
  private onset: { sample: CallSample; mark: Mark } | undefined = undefined;
  private failures = 0;
  private dueAt = Infinity;
  /** The failures since the call of this number. */
  private recent = 0;
  private since = 0;

  constructor(
    private readonly traffic: Traffic,
    private readonly clock: StallClock,
  ) {}

  /** No failure has come for a while. */
  get isQuiet(): boolean {
    return this.excessAt(this.traffic.sent) <= 0;
  }

  /** The share that fails whatever the load, as far as is known. */
  get usual(): number {
    return Math.max(this.background, this.clock.latest < this.toleratedUntil ? this.tolerated : 0);
  }

  /** For every failure. */
  time(took: number, isTimeout: boolean): void {
    this.timeouts = average(this.timeouts, Number(isTimeout), RUN);
    if (!isTimeout) this.delay = average(this.delay, took, RUN);
  }

  /** For a failure that no limit answers. */
  record(sample: CallSample): void {
    if (sample.number <= this.since) return;
    const excess = this.excessAt(sample.number);
    if (excess <= 0) this.subside(sample.number);
    this.recent++;
    this.excess = Math.min(RUN, Math.max(0, excess) + 1);
    if (sample.number > (this.last?.number ?? 0)) this.last = sample;
    const { onset } = this;
    if (onset === undefined) {
      if (this.excess > ENOUGH) this.onset = { sample, mark: this.traffic.mark };
    } else if (sample.number > onset.sample.number) this.count(sample, onset.sample);
  }

  /** Gives the errors once it is time for a trial. */
  measure(): Errors | undefined {
    const { onset, last, failures, traffic } = this;
    if (this.clock.latest < this.dueAt || !onset || !last) return undefined;
    const sent = last.number - onset.sample.number;
    const calls = sent * traffic.countedSince(onset.mark);
    const share = failures / calls;
    const delay = this.delay + this.timeouts * traffic.patience;
    const judged = traffic.sent - (2 * delay * traffic.demand) / 1000;
    const isOver = ((judged - last.number) * failures) / sent > ENOUGH;
    // With next to no success it may be an outage, which no cut mends.
    if (isOver || calls - failures < ENOUGH) return undefined;
    const least = share - Math.sqrt((share * (1 - share)) / calls);
    if (least < this.threshold) return undefined;
    this.restart();
    const rate = (1000 * calls) / (1 + last.startedAt - onset.sample.startedAt);
    return {
      share,
      rate,
      areWorse: this.usual > this.background && least > this.before + MARGIN,
    };
  }

  /** Only calls from now on count. */
  restart(): void {
    this.since = this.traffic.sent;
    this.forget();
  }

  /** `share` went on failing under a cut, which has `refused` some calls. */
  tolerate({ share: before, rate }: Errors, share: number, refused: number): void {
    const payback = (1000 * PAYBACK * Math.max(2, refused * (1 - share))) / rate;
    const pause = Math.max(2 * LAG_MS, payback) * 2 ** this.fruitless;
    this.before = before;
    // One trial may have been out of step with the other instances', so its own share is all that it shows.
    this.tolerated = Math.min(
      1 - MARGIN,
      this.fruitless > 0 ? Math.max(before, this.usual) : share,
    );
    this.toleratedUntil = roundTime(this.clock.latest + pause, pause);
    this.noteTrial(false);
  }

  noteTrial(hasHelped: boolean): void {
    this.fruitless = Math.max(0, Math.min(RUN, this.fruitless + (hasHelped ? -1 : 1)));
  }

  /** A higher share of failures is trouble. */
  get threshold(): number {
    return this.usual + MARGIN * (1 - this.usual);
  }

  private excessAt(number: number): number {
    return this.excess - Math.max(0, number - (this.last?.number ?? 0)) * this.threshold;
  }

  private count({ number, startedAt }: CallSample, onset: CallSample): void {
    const span = startedAt - onset.startedAt;
    const calls = number - onset.number;
    const seconds = Math.min(2, span / 1000 / calls);
    // A small share does little harm meanwhile, and takes more calls to tell from a smaller one.
    const telling = Math.max(RUN, ENOUGH * (calls / ++this.failures) ** 2);
    const needed = telling * 2 ** this.fruitless + QUIET_FAILURES * seconds;
    const isLasting = span >= LEAST_SPAN_MS * 2 ** Math.min(ENOUGH, this.fruitless);
    if (this.failures < needed || !isLasting) return;
    // One instance's cut shows nothing unless the others cut too.
    this.dueAt = Math.min(this.dueAt, roundTime(this.clock.latest, span));
  }

  /** The failures up to this call came and went with no cut. */
  private subside(number: number): void {
    const calls = number - this.since;
    const share = Math.min(MARGIN, this.recent / calls);
    this.background = average(this.background, share, Math.max(1, (RUN * MEMORY) / calls));
    this.since = number - 1;
    this.forget();
  }

  private forget(): void {
    this.onset = undefined;
    this.excess = this.failures = this.recent = 0;
    this.dueAt = Infinity;
  }
}
