import type { Breaker } from '../circuit/breaker.js';
import type { CallMeter, MeteredMethod } from '../circuit/call-meter.js';
import { describeError } from '../failures/describe-error.js';
import { Histogram } from './histogram.js';

/** Each time that this many calls of a second have been timed, half as many of the rest are. */
const TIMED_PER_STRIDE = 200;
/** Its multiples vary the gaps between timed calls, which could otherwise keep step with a pattern. */
const GOLDEN_RATIO = 0.618_033_988_75;

/** What a circuit's totals do not tell of the time between two samples. */
export interface Reading {
  readonly latencies: Histogram;
  fallbacks: number;
  wasBusy: boolean;
}

const emptyReading = (): Reading => ({ latencies: new Histogram(), fallbacks: 0, wasBusy: false });

/** An error that is put into words only when that is needed, since most never are. */
class Failure {
  private text: string | undefined = undefined;

  constructor(private cause: unknown) {}

  /** Also lets go of the error. */
  describe(): string {
    this.text ??= describeError(this.cause);
    this.cause = undefined;
    return this.text;
  }
}

/** The dashboard's part in each call, kept as small as it can be. */
export class Meter implements CallMeter {
  private reading = emptyReading();
  private readonly sites = new Set<MeteredMethod['site']>();
  private latestSite: MeteredMethod['site'] | undefined = undefined;
  private timed = 0;
  private toSkip = 0;
  /** 0 where methods have only turned it off. */
  private longestOwnTimeout: number | undefined = undefined;
  private usesCircuitsTimeout = false;
  /** The first error since a success. `succeeded` is the circuit's total as of then. */
  private streak: { succeeded: number; first: Failure; length: number } | undefined = undefined;
  private latest: Failure | undefined = undefined;

  constructor(private readonly breaker: Breaker) {}

  get inFlight(): number {
    let calls = 0;
    for (const { inFlight } of this.sites) calls += inFlight;
    return calls;
  }

  /** Calls in flight that have had no answer yet. */
  get unanswered(): number {
    return this.inFlight - this.breaker.calls.streaming;
  }

  /** The longest among the methods that have been called. */
  get timeout(): number | undefined {
    const { longestOwnTimeout: own, usesCircuitsTimeout, breaker } = this;
    const circuits =
      usesCircuitsTimeout || own === undefined ? breaker.settings.timeout : undefined;
    return Math.max(own ?? 0, circuits ?? 0) || undefined;
  }

  /** The error that began the latest run of failures. */
  get firstError(): string | undefined {
    return this.streak?.first.describe();
  }

  /** Since the latest success. */
  get consecutiveFailures(): number {
    const { streak, breaker } = this;
    return streak?.succeeded === breaker.root.calls.succeeded ? streak.length : 0;
  }

  get latestError(): string | undefined {
    return this.latest?.describe();
  }

  started({ site, timeout }: MeteredMethod): (() => void) | undefined {
    if (site !== this.latestSite) this.sites.add((this.latestSite = site));
    return this.toSkip-- > 0 ? undefined : this.time(timeout);
  }

  failed(cause: unknown): void {
    const { succeeded } = this.breaker.root.calls;
    this.latest = new Failure(cause);
    if (this.streak?.succeeded === succeeded) this.streak.length++;
    else this.streak = { succeeded, first: this.latest, length: 1 };
  }

  refusedAsBusy(): void {
    this.reading.wasBusy = true;
  }

  fellBack(): void {
    this.reading.fallbacks++;
  }

  /** Starts the next reading. */
  take(): Reading {
    const { reading } = this;
    this.reading = emptyReading();
    this.timed = this.toSkip = 0;
    this.latestSite = undefined;
    for (const site of this.sites) if (site.inFlight === 0) this.sites.delete(site);
    // An error may hold a whole request, so only its text is kept for longer.
    this.streak?.first.describe();
    this.latest?.describe();
    return reading;
  }

  private time(timeout: MeteredMethod['timeout']): () => void {
    if (timeout === undefined) this.usesCircuitsTimeout = true;
    else this.longestOwnTimeout = Math.max(this.longestOwnTimeout ?? 0, Number(timeout));
    const stride = 2 ** Math.floor(this.timed++ / TIMED_PER_STRIDE);
    this.toSkip = Math.floor(((this.timed * GOLDEN_RATIO) % 1) * (2 * stride - 1));
    const startedAt = this.breaker.now();
    return () => {
      this.reading.latencies.add(this.breaker.now() - startedAt, stride);
    };
  }
}
