import type { Config } from '../config.js';
import type { Phase } from '../phase.js';
import { CALM_MS, type Limit, type Sample, type Stop } from '../policies/limit.js';
import type { Tally } from '../policies/tally.js';
import type { TripPolicy } from '../policies/trip-policy.js';
import type { CircuitLimit } from '../state.js';
import { formatDuration, type StallClock } from '../time/clock.js';
import { ConcurrencyLimit } from './concurrency-limit.js';
import { ErrorWatch } from './error-watch.js';
import { InFlight } from './in-flight.js';
import { ownInterval, ownLease } from './intervals.js';
import { isTimeout } from './is-timeout.js';
import { Latency } from './latency.js';
import { Limits } from './limits.js';
import { isOutage } from './outage.js';
import { RateLimit } from './rate-limit.js';
import { CallSample, type SampleListener } from './sample.js';

/** Keeps samples' times small integers, which take no allocation. */
const ORIGIN = Date.now();

/**
 * Late calls bring a concurrency limit, rising errors a rate limit, and no success at all opens the
 * circuit. docs/adaptive.md has the design. Healthy keys are many, so what only trouble needs is made late.
 */
export class AdaptivePolicy implements TripPolicy, Limit, SampleListener {
  listener: Limit['listener'] = undefined;
  private readonly latency: Latency;
  /** Made anew for each phase. */
  private inFlight: InFlight;
  private isClosed = true;
  private errors: ErrorWatch | undefined = undefined;
  private limits: Limits | undefined = undefined;
  /** Calls offered a second, refused or not. */
  private demand = 0;
  /** The clock as of the latest arrival or end, which spares reading it again. */
  private now: number;
  private relapses = 0;

  constructor(
    config: Config,
    private readonly clock: StallClock,
  ) {
    this.now = clock.now();
    this.latency = new Latency(config);
    this.inFlight = new InFlight(this.latency, this.awake);
  }

  get limit(): Limit {
    return this;
  }

  get isActive(): boolean {
    return this.limits !== undefined;
  }

  get figures(): CircuitLimit | undefined {
    return this.limits?.figures;
  }

  get refusedAt(): number {
    return this.limits?.refusedAt ?? -Infinity;
  }

  get patience(): number {
    return this.latency.patience;
  }

  /** The time by a clock that stands still while our own event loop does. */
  private get awake(): number {
    return this.clock.latest - ORIGIN - this.clock.stalled;
  }

  // Arrivals

  review(): string | undefined {
    const { inFlight, latency } = this;
    this.readClock();
    if (!this.isClosed) return undefined;
    inFlight.review(this.awake);
    if (inFlight.areUnanswered && inFlight.silentFor(this.awake) >= latency.silence) {
      return `no answer in ${formatDuration(inFlight.silentFor(this.awake))}`;
    }
    if (this.limits) this.reviewLimits(this.limits);
    if (inFlight.areQueueing && !this.limits?.concurrency) {
      this.freshLimits().concurrency = new ConcurrencyLimit(inFlight, latency);
    }
    return undefined;
  }

  arrived(): void {
    this.demand++;
  }

  admits(): boolean {
    const { inFlight, awake } = this;
    const isCanary = inFlight.areUnanswered && !inFlight.hasAnySince(awake - this.probeLease(0));
    return this.limits?.admits(inFlight.count, this.now, isCanary) ?? true;
  }

  start(isProbe: boolean): CallSample {
    const { limits } = this;
    const period = this.isClosed ? this.inFlight : undefined;
    const sample = new CallSample(this, period, isProbe, this.awake, this.clock.stalled);
    period?.add(sample);
    limits?.concurrency?.mark(sample);
    if (limits?.rate) sample.rate = Math.min(limits.rate.limit, Math.max(1, this.demand));
    return sample;
  }

  // Outcomes

  stopped(sample: CallSample, how: Stop): void {
    const hasAsked = how === 'ended' || how === 'flowed';
    this.readClock();
    const took = (sample.took = this.awake - sample.startedAt);
    // A call that is meant to be slow says nothing of a queue or a hang. Its outcome still counts.
    if (how === 'exempt') sample.isTimed = true;
    if (sample.isProbe && hasAsked) this.latency.last = took;
    if (sample.period !== this.inFlight) return;
    if (this.latency.mayBeLate(took)) this.inFlight.review(this.awake);
    this.inFlight.remove(sample, hasAsked);
    if (how !== 'flowed') return;
    this.errors?.streak.noteValue(sample.startedAt);
    this.time(sample);
  }

  /** A call that ran out of time while our own event loop stood still tells nothing. */
  excuses(sample: Sample, cause: unknown): boolean {
    if (!(sample instanceof CallSample)) return false;
    // A rough clock may not have seen the stall yet.
    this.clock.now();
    const stalled = this.clock.stalled - sample.stalledBefore;
    const elapsed = (sample.took ?? 0) + stalled;
    return stalled > elapsed / 4 && (elapsed >= this.latency.patience || isTimeout(cause));
  }

  record(failed: boolean, given: Sample | undefined): boolean {
    // A call from before `configure()` chose this policy has only its outcome to tell.
    const sample = given instanceof CallSample && given.listener === this ? given : undefined;
    if (sample?.took === undefined || sample.isTimed) this.readClock();
    if (failed) return this.recordFailure(sample);
    if (sample) this.time(sample);
    if (this.errors) {
      this.errors.streak.noteSuccess(sample?.startedAt ?? this.awake);
      this.adjustRate(false, sample, this.errors);
    }
    return false;
  }

  tally(): Tally {
    return { calls: 0, failures: this.errors?.streak.length ?? 0 };
  }

  // Phases

  entered({ state, forced }: Phase, isRecovery: boolean): void {
    const { limits, inFlight } = this;
    this.readClock();
    this.isClosed = state === 'closed';
    this.limits = undefined;
    this.inFlight = new InFlight(this.latency, this.awake);
    if (isRecovery) {
      const errors = (this.errors ??= new ErrorWatch());
      errors.restart();
      errors.streak.clear();
      this.freshLimits().rate = RateLimit.afterOutage(errors, this.demand, this.now, this.relapses);
    } else if (state === 'closed' || forced) {
      this.errors = undefined;
      this.relapses = 0;
    } else if (limits?.rate?.followsOutage) {
      // On an idle instance, no call has come to lift the limit.
      const isRecent =
        this.now - limits.usedAt < 2 * CALM_MS || limits.rate.isOnProbation(this.now);
      // The fleet may open for another instance's trouble.
      const isOwn = Boolean(this.errors?.streak.length) || inFlight.areUnanswered;
      this.relapses = isRecent ? this.relapses + Number(isOwn) : 0;
    }
  }

  openInterval(failedProbes: number): number {
    return ownInterval(failedProbes, this.demand);
  }

  probeLease(expiredProbes: number): number {
    return ownLease(expiredProbes, this.demand, this.latency.usual);
  }

  private readClock(): void {
    const { clock, limits, errors } = this;
    // With no timeout, calls are late after seconds, so a healthy circuit can do without the clock.
    const isRough = this.latency.isPatient && clock.isTicking && !limits && !errors?.calls;
    const now = isRough ? clock.latest : clock.now();
    if (now === this.now) return;
    if (now > this.now) this.demand *= Math.exp((this.now - now) / 1000);
    this.now = now;
  }

  /** Learns from how long a success took. */
  private time(sample: CallSample): void {
    const { latency, limits, now } = this;
    const { took } = sample;
    this.inFlight.noteAnswer(sample, this.awake);
    if (took === undefined || sample.isTimed) return;
    sample.isTimed = true;
    latency.last = took;
    const isRefusing = limits?.concurrency && now - limits.refusedAt < CALM_MS;
    if (!isRefusing || !latency.isKnown) latency.learn(took, now);
    if (!limits?.concurrency) return;
    const anyway = limits.concurrency.recordSuccess(sample, took);
    if (anyway === undefined) return;
    latency.accept(anyway, now);
    this.inFlight.forgiveAll();
    limits.concurrency = undefined;
    this.dropIfEmpty(limits, 'the calls are slow whatever the load');
  }

  private recordFailure(sample: CallSample | undefined): boolean {
    const { latency } = this;
    const errors = (this.errors ??= new ErrorWatch());
    const cap = this.limits?.concurrency;
    // A stream that fails after its first value was not late.
    const took = sample?.isTimed ? 0 : (sample?.took ?? 0);
    errors.wasLate = took >= latency.late;
    if (sample && errors.wasLate) {
      cap?.recordTimeout(sample);
      // It was in the queue before the cap, which is the answer to it.
      if (cap && sample.cap === undefined) return false;
    } else {
      errors.delay += (took - errors.delay) / 4;
      this.adjustRate(true, sample, errors);
    }
    const startedAt = sample?.startedAt ?? this.awake;
    if (this.inFlight.isOvertaken(startedAt)) return false;
    errors.streak.extend(startedAt);
    const rateLimitAge = this.limits?.rate?.ageAt(this.now) ?? 0;
    return isOutage(errors.streak, this.inFlight, latency, rateLimitAge, this.awake);
  }

  private adjustRate(failed: boolean, sample: CallSample | undefined, errors: ErrorWatch): void {
    const { limits, now } = this;
    const demand = Math.max(1, this.demand);
    errors.expireTolerance(now);
    if (limits?.rate === undefined) {
      if (errors.isRising(failed, demand, this.inFlight.count)) {
        this.freshLimits().rate = RateLimit.afterErrors(errors, demand, now);
      }
      return;
    }
    const share = sample?.rate ? limits.rate.record(failed, sample.rate, demand, now) : undefined;
    if (share === undefined) return;
    errors.tolerate(share, demand, now);
    if (limits.rate.followsOutage) return;
    limits.rate = undefined;
    this.dropIfEmpty(limits, 'the errors come whatever the load');
  }

  private reviewLimits(limits: Limits): void {
    const { now, demand, latency } = this;
    const calm = now - limits.usedAt;
    limits.rate?.advance(now, latency.usual);
    if (calm < CALM_MS) return;
    if (limits.rate && limits.rate.limit > 1.5 * demand && !limits.rate.isOnProbation(now)) {
      limits.rate = undefined;
      this.relapses = 0;
      this.errors?.restart();
    }
    if (calm > 2 * latency.patience && this.inFlight.areTimely) limits.concurrency = undefined;
    this.dropIfEmpty(limits, 'every call passes');
  }

  private freshLimits(): Limits {
    this.limits ??= new Limits(this.now);
    this.limits.usedAt = this.now;
    return this.limits;
  }

  private dropIfEmpty({ concurrency, rate }: Limits, reason: string): void {
    if (concurrency ?? rate) return;
    this.limits = undefined;
    this.listener?.lifted(this, reason);
  }
}
