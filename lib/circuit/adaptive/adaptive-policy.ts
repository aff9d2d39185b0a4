import type { Config } from '../config.js';
import type { Phase } from '../phase.js';
import type { Limit, Sample, Stop } from '../policies/limit.js';
import type { Tally } from '../policies/tally.js';
import type { TripPolicy } from '../policies/trip-policy.js';
import type { CircuitLimit } from '../state.js';
import { formatDuration, type StallClock } from '../time/clock.js';
import { ENOUGH, LATE_SHARE, SLOW_SHARE } from './evidence.js';
import { ownInterval, ownLease } from './intervals.js';
import { isTimeout } from '../../failures/is-timeout.js';
import { Limits } from './limits.js';
import { Outage } from './outage.js';
import { CallSample, type SampleListener } from './sample.js';
import { Streak } from './streak.js';
import { Traffic } from './traffic.js';

/** Keeps samples' times small integers, which take no allocation. */
const ORIGIN = Date.now();
/** Of the patience: a queue that is to reach the timeout passes this with time to spare. */
const WATCHED_SHARE = 1 / 32;

/**
 * Times each call and passes on what it shows: to `Limits`, which sheds load while that helps, and to
 * `Streak`, which finds an outage. docs/architecture.md has the principles.
 */
export class AdaptivePolicy implements TripPolicy, Limit, SampleListener {
  listener: Limit['listener'] = undefined;
  private readonly traffic: Traffic;
  private isClosed = true;
  // Healthy keys are many, so what only trouble needs is made late.
  private limits: Limits | undefined = undefined;
  private streak: Streak | undefined = undefined;
  private outage: Outage | undefined = undefined;

  constructor(
    config: Config,
    private readonly clock: StallClock,
  ) {
    this.traffic = new Traffic(config);
    clock.now();
    this.readClock();
  }

  get limit(): Limit {
    return this;
  }

  get isActive(): boolean {
    return this.limits?.isActive === true;
  }

  get isFailing(): boolean {
    return (this.streak?.length ?? 0) > ENOUGH;
  }

  get figures(): CircuitLimit | undefined {
    return this.limits?.figures;
  }

  get refusedAt(): number {
    return this.limits?.refusedAt ?? -Infinity;
  }

  get latency(): number {
    return this.traffic.latency;
  }

  get patience(): number {
    return this.traffic.timeLimit;
  }

  // Arrivals

  checkForHang(): string | undefined {
    this.readClock();
    if (!this.isClosed) return undefined;
    const { hang } = this.traffic;
    if (hang !== undefined) return `no answer in ${formatDuration(hang)}`;
    this.limits?.checkForHang((this.streak?.length ?? 0) > 1);
    return undefined;
  }

  arrived(): void {
    this.traffic.offer();
  }

  admits(): boolean {
    return this.limits?.admits(this.clock.latest) ?? true;
  }

  start(): CallSample {
    const sample = this.newSample();
    const cap = this.limits?.cap;
    this.traffic.add(sample);
    if (cap) sample.place = Math.min(sample.place, cap.limit);
    return sample;
  }

  // Outcomes

  stopped(sample: CallSample, how: Stop): void {
    const { traffic } = this;
    this.readClock();
    const took = (sample.took = traffic.now - sample.startedAt);
    traffic.remove(sample, this.limits?.cap !== undefined && this.isStuck(sample, took));
    this.streak?.noteEnd(sample);
    // A call that is meant to be slow says nothing of a queue. Its outcome still counts.
    if (how === 'exempt') sample.isTimed = true;
    else if (how === 'flowed' && this.isClosed) this.time(sample);
    // Its outcome may come too late to count, but it shows that calls this slow do end.
    else if (took > traffic.timeLimit && !traffic.hasTimeout) traffic.lastLatency = took;
  }

  /** A call that ran out of time while our own event loop stood still tells nothing. */
  wasStalled(sample: Sample, cause: unknown): boolean {
    if (!(sample instanceof CallSample)) return false;
    // A rough clock may not have seen the stall yet.
    this.clock.now();
    const stalled = this.clock.stalled - sample.stalledBefore;
    const elapsed = (sample.took ?? 0) + stalled;
    return stalled > elapsed / 4 && (elapsed >= this.patience || isTimeout(cause));
  }

  record(failed: boolean, given: Sample | undefined, cause?: unknown): boolean {
    const { traffic } = this;
    // A call from before `configure()` chose this policy has only its outcome to tell.
    const own = given instanceof CallSample && given.listener === this ? given : undefined;
    if (own?.took === undefined || own.isTimed) this.readClock();
    const sample = own ?? this.newSample();
    if (own === undefined) this.streak?.noteEnd(sample);
    traffic.counted++;
    if (failed) return this.recordFailure(sample, cause);
    this.time(sample);
    traffic.succeed(sample);
    this.streak?.noteSuccess(sample);
    this.limits?.quota.noteSuccess(sample);
    this.limits?.record(false, sample, 0, false);
    return false;
  }

  tally(): Tally {
    return { calls: 0, failures: this.streak?.length ?? 0 };
  }

  // Phases

  entered({ state, forced }: Phase, isRecovery: boolean): void {
    const { traffic, streak } = this;
    this.readClock();
    if (forced || (state === 'closed' && !isRecovery)) {
      this.limits = this.streak = this.outage = undefined;
    } else if (this.isClosed || this.outage === undefined) {
      const { hang, now } = traffic;
      const since = hang === undefined ? streak?.since : now - hang;
      this.outage = new Outage(traffic, this.trouble(), since, this.outage);
    } else if (state === 'open') this.outage.probeFailed();
    this.isClosed = state === 'closed';
    this.limits?.clear();
    traffic.restart();
    if (state === 'half-open') this.outage?.noteProbe();
    if (isRecovery) this.outage?.end(streak);
  }

  openInterval(failedProbes: number): number {
    return ownInterval(failedProbes, this.traffic.demand);
  }

  obeysQuota(failedProbes: number): boolean {
    const { isConfirmed, isInDoubt } = this.trouble().quota;
    return !isInDoubt && (isConfirmed || failedProbes > 0);
  }

  probeLease(expiredProbes: number): number {
    return ownLease(expiredProbes, this.traffic.demand, this.traffic.latency);
  }

  private readClock(): void {
    const { clock, traffic } = this;
    // With no timeout, a tenth of a second matters only in trouble, so a healthy circuit does without the clock.
    const isRough = !traffic.hasTimeout && clock.isTicking && this.limits?.isIdle !== false;
    traffic.advance((isRough ? clock.latest : clock.now()) - ORIGIN - clock.stalled);
  }

  private newSample(): CallSample {
    const { traffic } = this;
    return new CallSample(this, ++traffic.sent, traffic.offered, traffic.now, this.clock.stalled);
  }

  private trouble(): Limits {
    return (this.limits ??= new Limits(this.traffic, this.clock, (reason) => {
      this.listener?.lifted(this, reason);
    }));
  }

  private time(sample: CallSample): void {
    const { traffic } = this;
    const { took } = sample;
    if (took === undefined || sample.isTimed) return;
    sample.isTimed = true;
    if (took >= WATCHED_SHARE * traffic.patience) this.trouble();
    traffic.answer(sample.startedAt, took);
    this.limits?.time(sample, took, false);
  }

  /** It ran out of time, and not while much younger calls were answered, as a queue would not allow. */
  private isStuck({ startedAt }: CallSample, took: number): boolean {
    const { patience, answeredStart = -Infinity } = this.traffic;
    return took >= patience && answeredStart - startedAt <= patience / 2;
  }

  private recordFailure(sample: CallSample, cause: unknown): boolean {
    const { traffic } = this;
    const limits = this.trouble();
    const streak = (this.streak ??= new Streak(traffic));
    limits.quota.noteFailure(sample, cause);
    // A stream that fails after its first value was not late.
    const took = sample.isTimed ? 0 : (sample.took ?? 0);
    const isSlow = took > traffic.latency && took < LATE_SHARE * traffic.timeLimit;
    if (isSlow && isTimeout(cause)) traffic.clientTimeout = took;
    const isLate = took >= LATE_SHARE * traffic.patience;
    const isOvertaken = sample.number < traffic.succeeded;
    if (isOvertaken) streak.noteStray();
    if (isLate && !this.isStuck(sample, traffic.patience)) return false;
    if (isLate) limits.time(sample, took, true);
    // It was in the queue before the cap, which is the answer to it.
    if (isLate && sample.number <= (limits.cap?.since ?? 0)) return false;
    limits.record(true, sample, took, isLate);
    if (isOvertaken) return false;
    streak.extend(sample);
    if (limits.quota.isSpent && streak.surprise >= limits.quota.proof) return true;
    // Timeouts that follow slow answers are a queue, and those that follow quick ones a hang.
    const isQueue = isLate && !limits.cap && traffic.lastLatency >= SLOW_SHARE * traffic.patience;
    if (!isQueue) return streak.isOutage;
    if (streak.surprise < ENOUGH || !limits.areTimingOut) return streak.isOutage;
    limits.capLate({ place: sample.place, latency: took });
    streak.clear();
    return false;
  }
}
