import type { StallClock } from '../time/clock.js';
import { ErrorBaseline, roundTime } from './error-baseline.js';
import { average, BLIP_MS, ENOUGH, MARGIN, RUN, SPELL_MS } from './evidence.js';
import { RetryWatch } from './retry-watch.js';
import type { CallSample } from './sample.js';
import type { Mark, Traffic } from './traffic.js';

/** Errors that end sooner are over before a cut could help. Fruitless trials raise it to the most. */
const LEAST_SPAN_MS = 250;
const MOST_SPAN_MS = 2000;
/** A trial costs a few calls whatever the rate, so each second between calls takes this many times the evidence. */
const QUIET_EVIDENCE = 8;
/** The failures that `delay` and `timeouts` are averages of. */
const LATEST_FAILURES = 6;

/** A share of failures, among so many calls, at so many calls a second. */
export interface Errors {
  readonly share: number;
  readonly calls: number;
  readonly rate: number;
  /** How long they may go on after the load has been cut. */
  readonly lag: number;
}

/** Notices when errors rise above their baseline, and measures them. */
export class ErrorWatch {
  readonly baseline: ErrorBaseline;
  readonly retries: RetryWatch;
  /** How long failures take to come, timeouts apart, and the share of them that are timeouts. */
  delay = 0;
  timeouts = 0;
  /** Failures beyond the threshold, as of `last`. */
  private excess = 0;
  private last: CallSample | undefined = undefined;
  /** The measure starts afresh once errors have risen, since the failures that showed that overstate it. */
  private onset: { sample: CallSample; mark: Mark } | undefined = undefined;
  private failures = 0;
  /** The first of the latest failures in a row. */
  private run: CallSample | undefined = undefined;
  /** Successes have stopped for a spell, as they do until a quota's next window. */
  private hasSpells = false;
  private dueAt = Infinity;
  /** The failures since the call of this number. */
  private recent = 0;
  private recentSince = 0;
  /** Calls up to this number were sent under another limit. */
  private since = 0;

  constructor(
    private readonly traffic: Traffic,
    private readonly clock: StallClock,
  ) {
    this.baseline = new ErrorBaseline(clock);
    this.retries = new RetryWatch(traffic);
  }

  /** No failure has come for a while. */
  get isQuiet(): boolean {
    return this.excessAt(this.traffic.sent) <= 0;
  }

  /** For every failure. */
  time(took: number, isTimeout: boolean): void {
    this.timeouts = average(this.timeouts, Number(isTimeout), LATEST_FAILURES);
    if (!isTimeout) this.delay = average(this.delay, took, LATEST_FAILURES);
  }

  /** For a failure that no limit answers. */
  record(sample: CallSample): void {
    if (sample.number <= this.since) return;
    const excess = this.excessAt(sample.number);
    if (excess <= 0) this.subside(sample.number);
    this.recent++;
    this.extendRun(sample);
    // `last` may leap ahead by all the calls in flight, or between spells, by a second's calls.
    const { inFlight, demand } = this.traffic;
    const most = RUN + this.baseline.threshold * Math.max(inFlight, this.hasSpells ? demand : 0);
    this.excess = Math.min(most, Math.max(0, excess) + 1);
    if (sample.number > (this.last?.number ?? 0)) this.last = sample;
    const { onset } = this;
    if (onset === undefined) {
      if (this.excess > ENOUGH) this.onset = { sample, mark: this.traffic.mark };
    } else if (sample.number > onset.sample.number) this.count(sample, onset.sample);
  }

  /** Gives the errors once it is time for a trial. */
  measure(): Errors | undefined {
    const { onset, last, failures, traffic, baseline } = this;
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
    const ofFirstAttempts = least / (least + (1 - least) * this.retries.attempts);
    if (ofFirstAttempts < baseline.threshold) return undefined;
    const lag = Math.max(this.hasSpells ? BLIP_MS : 0, baseline.lagAt(ofFirstAttempts));
    this.restart();
    const rate = (1000 * calls) / (1 + last.startedAt - onset.sample.startedAt);
    return { share, calls, rate, lag };
  }

  /** Only calls from now on count. */
  restart(): void {
    this.since = this.traffic.sent;
    this.forget(this.since);
  }

  private excessAt(number: number): number {
    return this.excess - Math.max(0, number - (this.last?.number ?? 0)) * this.baseline.threshold;
  }

  private extendRun(sample: CallSample): void {
    const { run, last, traffic } = this;
    const step = sample.number - (last?.number ?? 0);
    // One that a younger failure has overtaken shows nothing of the calls between them.
    if (step < 0) return;
    if (!run || step > 1) this.run = sample;
    else if (sample.number - run.number >= RUN) {
      // A batch of bad calls makes a run too, but leaves no successes missing.
      const least = Math.max(SPELL_MS, RUN * (traffic.successGap ?? 0));
      this.hasSpells ||= sample.startedAt - run.startedAt >= least;
    }
  }

  private count({ number, startedAt }: CallSample, onset: CallSample): void {
    const span = startedAt - onset.startedAt;
    const calls = number - onset.number;
    const seconds = Math.min(2, span / 1000 / calls);
    const doubt = 2 ** this.baseline.fruitless;
    // A small share does little harm meanwhile, and takes more calls to tell from a smaller one.
    const telling = Math.max(RUN, ENOUGH * (calls / ++this.failures) ** 2);
    const needed = telling * this.retries.attempts * (doubt + QUIET_EVIDENCE * seconds);
    if (this.failures < needed || span < Math.min(MOST_SPAN_MS, LEAST_SPAN_MS * doubt)) return;
    // One instance's cut shows nothing unless the others cut too.
    this.dueAt = Math.min(this.dueAt, roundTime(this.clock.latest, span));
  }

  /** The failures up to this call came and went with no cut. */
  private subside(number: number): void {
    const calls = Math.max(1, number - this.recentSince);
    this.baseline.noteBackground(Math.min(MARGIN, this.recent / calls), calls);
    this.forget(number - 1);
  }

  private forget(number: number): void {
    this.recentSince = number;
    this.onset = this.run = undefined;
    this.hasSpells = false;
    this.excess = this.failures = this.recent = 0;
    this.dueAt = Infinity;
  }
}
