import type { Config } from '../config.js';
import { average, CHANGE, RUN } from './evidence.js';
import type { CallSample } from './sample.js';

/** Stands in for a timeout, and ends no call. */
const PATIENCE_MS = 20_000;
/** It is this many times the latency, if that is longer. */
const PATIENCE_TRIPS = 6;
/** A silence of this many timeouts is a hang. */
const HANG_TIMEOUTS = 3;
/** A longer gap between successes, in usual gaps, is an idle spell. */
const IDLE_GAPS = 6;

/** The calls that had ended at some time, and those of them that had succeeded or failed. */
export interface Mark {
  readonly ended: number;
  readonly counted: number;
}

/** What one circuit's calls are like. It decides nothing, and is all that a healthy circuit keeps. */
export class Traffic {
  /** By a clock that stands still while our own event loop does. */
  now = 0;
  offered = 0;
  sent = 0;
  counted = 0;
  /** Calls offered a second, refused or not. */
  demand = 0;
  /** Of the recent answers, of the latest one, and with no queue. */
  latency = 0;
  lastLatency = 0;
  base = 0;
  /** The usual time between good calls, once there has been one. */
  successGap: number | undefined = undefined;
  /** The youngest call that has had an answer, and the number of the youngest that has succeeded. */
  answeredStart: number | undefined = undefined;
  succeeded = 0;
  /** When the user's own client gives up, if it has been seen to. */
  clientTimeout: number | undefined = undefined;
  private succeededAt = 0;
  private succeededArrival = 0;
  private unanswered = 0;
  private silentSince = 0;
  private ended = 0;
  // Calls in flight are counted in two generations, so that one which never ends is forgotten.
  private generation = 0;
  private generationStart = 0;
  private young = 0;
  private old = 0;

  constructor(private readonly config: Config) {}

  get inFlight(): number {
    return this.young + this.old;
  }

  get hasTimeout(): boolean {
    return this.config.settings.timeLimit !== undefined;
  }

  /** The timeout, or what stands in for it. */
  get timeLimit(): number {
    return this.config.settings.timeLimit ?? Math.max(PATIENCE_MS, PATIENCE_TRIPS * this.base);
  }

  /** After this long, a call is lost. */
  get patience(): number {
    return Math.min(this.timeLimit, this.clientTimeout ?? Infinity);
  }

  /** How long a run of calls has had no answer, once that is too long to be a slow spell. */
  get hang(): number | undefined {
    if (this.unanswered < RUN) return undefined;
    const silence = this.now - this.silentSince;
    const longest = this.config.settings.timeLimit ?? Math.max(PATIENCE_MS, this.lastLatency);
    return silence >= HANG_TIMEOUTS * longest ? silence : undefined;
  }

  get mark(): Mark {
    return { ended: this.ended, counted: this.counted };
  }

  /** The share of calls that count. The others were callers' mistakes, or nested in one that does. */
  countedSince({ ended, counted }: Mark): number {
    return Math.min(1, (1 + this.counted - counted) / (1 + this.ended - ended));
  }

  advance(now: number): void {
    if (now === this.now) return;
    if (now > this.now) this.demand *= Math.exp((this.now - now) / 1000);
    this.now = now;
    const generations = Math.abs(now - this.generationStart) / this.patience;
    if (generations >= 1) this.age(generations >= 2);
  }

  offer(): void {
    this.offered++;
    this.demand++;
  }

  add(sample: CallSample): void {
    sample.place = ++this.young + this.old;
    sample.generation = this.generation;
    sample.ended = this.ended;
    if (++this.unanswered === RUN) this.silentSince = this.now;
  }

  /** The dependency may still hold a call that was `abandoned`, so that one stays in the count. */
  remove(sample: CallSample, isAbandoned: boolean): void {
    sample.ended = ++this.ended - sample.ended;
    if (isAbandoned) return;
    this.unanswered = 0;
    if (sample.generation === this.generation) this.young--;
    else if (sample.generation === this.generation - 1) this.old--;
  }

  answer(startedAt: number, took: number): void {
    const { answeredStart, clientTimeout } = this;
    this.latency = answeredStart === undefined ? took : average(this.latency, took);
    this.lastLatency = took;
    if (answeredStart === undefined || startedAt > answeredStart) this.answeredStart = startedAt;
    if (clientTimeout !== undefined && took > CHANGE * clientTimeout) {
      this.clientTimeout = undefined;
    }
  }

  succeed({ number, arrival }: CallSample): void {
    const { successGap, now } = this;
    const sent = number - this.succeeded;
    const offered = arrival - this.succeededArrival;
    // Neither our refusals nor an idle spell mean that good calls have become rare.
    const gap = (now - this.succeededAt) * (sent > 0 && offered > sent ? sent / offered : 1);
    this.successGap =
      successGap === undefined
        ? 1000 / Math.max(1, this.demand)
        : average(successGap, Math.min(gap, IDLE_GAPS * successGap + 1));
    this.succeededAt = now;
    if (sent <= 0) return;
    this.succeeded = number;
    this.succeededArrival = arrival;
  }

  /** Forgets the calls in flight. */
  restart(): void {
    this.age(true);
    this.unanswered = 0;
    this.succeededAt = this.now;
  }

  private age(isLongAgo: boolean): void {
    this.generation += isLongAgo ? 2 : 1;
    this.old = isLongAgo ? 0 : this.young;
    this.young = 0;
    this.generationStart = this.now;
  }
}
