import type { Gate } from '../admission/gate.js';
import { formatDuration } from '../open-interval.js';
import type { Permit } from '../permit.js';
import type { Phase } from '../phase.js';
import type { Tally } from '../policies/tally.js';
import type { TripPolicy } from '../policies/trip-policy.js';
import type { CircuitLimit } from '../state.js';
import type { StateMachine } from '../state-machine.js';
import { Cap } from './cap.js';
import { ErrorWatch } from './error-watch.js';
import { ownInterval, ownLease } from './intervals.js';
import { isTimeout } from './is-timeout.js';
import { Latency } from './latency.js';
import { CALM_MS, Limits } from './limits.js';
import { isOutage } from './outage.js';
import { Pace } from './pace.js';
import type { Pulse } from './pulse.js';
import { RunningCalls } from './running-calls.js';
import { Ticket } from './ticket.js';

/** Keeps tickets' times small integers, which take no allocation. */
const ORIGIN = Date.now();

/**
 * Late calls bring a `Cap`, rising errors a `Pace`, and no success at all opens the circuit.
 * docs/adaptive.md has the design. Healthy keys are many, so what only trouble needs is made late.
 */
export class AdaptivePolicy implements TripPolicy, Gate {
  readonly refusal = 'limited';
  private readonly pulse: Pulse;
  private readonly latency: Latency;
  private running: RunningCalls;
  private errors: ErrorWatch | undefined = undefined;
  private limits: Limits | undefined = undefined;
  /** Calls offered a second, refused or not. */
  private demand = 0;
  /** The clock as of the latest arrival or end, which spares reading it again. */
  private now: number;
  private relapses = 0;

  constructor(readonly machine: StateMachine) {
    this.pulse = machine.breaker.pulse;
    this.now = this.pulse.now();
    this.latency = new Latency(machine.breaker);
    this.running = new RunningCalls(this.latency, this.awake);
  }

  get isRationing(): boolean {
    return this.limits !== undefined;
  }

  get limit(): CircuitLimit | undefined {
    return this.limits?.report;
  }

  get patience(): number {
    return this.latency.patience;
  }

  /** The time by a clock that stands still while our own event loop does. */
  private get awake(): number {
    return this.pulse.latest - ORIGIN - this.pulse.lost;
  }

  // Admit

  /** Comes before each decision. Says why the circuit should open, if the dependency hangs. */
  review(): string | undefined {
    const { running, latency } = this;
    this.readClock();
    if (this.machine.phase.state !== 'closed') return undefined;
    running.review(this.awake);
    if (running.areUnanswered && running.silentFor(this.awake) >= latency.silence) {
      return `no answer in ${formatDuration(running.silentFor(this.awake))}`;
    }
    if (this.limits) this.reviewLimits(this.limits);
    if (running.areQueueing && !this.limits?.cap) {
      this.freshLimits().cap = new Cap(running, latency);
    }
    return undefined;
  }

  noteDemand(): void {
    this.demand++;
  }

  admits(now: number): boolean {
    const { running } = this;
    const isScout = running.areUnanswered && !running.hasAnySince(this.awake - this.lease(0));
    return this.limits?.admits(running.count, now, isScout) ?? true;
  }

  issue(phase: Phase, role: Permit['role']): Ticket {
    const { limits, pulse } = this;
    const ticket = new Ticket(this, phase, role, this.awake, pulse.lost);
    pulse.hold(this.now);
    if (phase.state === 'closed') this.running.add(ticket);
    limits?.cap?.mark(ticket);
    if (limits?.pace) ticket.rate = Math.min(limits.pace.rate, Math.max(1, this.demand));
    return ticket;
  }

  interval(failedProbes: number): number {
    return ownInterval(failedProbes, this.demand);
  }

  lease(expired: number): number {
    return ownLease(expired, this.demand, this.latency.usual);
  }

  // Settle

  stopped(ticket: Ticket, how: 'ended' | 'flowed' | 'suspended'): void {
    this.readClock();
    this.pulse.release();
    const took = (ticket.took = this.awake - ticket.startedAt);
    if (ticket.role === 'probe' && how !== 'suspended') this.latency.last = took;
    if (ticket.phase !== this.machine.phase || ticket.phase.state !== 'closed') return;
    if (this.latency.mayBeLate(took)) this.running.review(this.awake);
    this.running.remove(ticket, how !== 'suspended');
    if (how !== 'flowed') return;
    this.errors?.streak.noteValue(ticket.startedAt);
    this.time(ticket);
  }

  /** A call that ran out of time while our own event loop stood still tells nothing. */
  excuses(permit: Permit, cause: unknown): boolean {
    if (!(permit instanceof Ticket)) return false;
    permit.stop('ended');
    // A rough clock may not have seen the stall yet.
    this.pulse.now();
    const lost = this.pulse.lost - permit.lostBefore;
    const elapsed = (permit.took ?? 0) + lost;
    return lost > elapsed / 4 && (elapsed >= this.latency.patience || isTimeout(cause));
  }

  record(failed: boolean, permit: Permit): boolean {
    // A call from before `configure()` chose this policy has only its outcome to tell.
    const ticket = permit instanceof Ticket && permit.policy === this ? permit : undefined;
    if (ticket?.took === undefined || ticket.isTimed) this.readClock();
    if (failed) return this.hearFailure(ticket);
    if (ticket) this.time(ticket);
    if (this.errors) {
      this.errors.streak.noteSuccess(ticket?.startedAt ?? this.awake);
      this.adjustPace(false, ticket, this.errors);
    }
    return false;
  }

  tally(): Tally {
    return { calls: 0, failures: this.errors?.streak.length ?? 0 };
  }

  reset(): void {
    this.errors?.streak.clear();
  }

  /** The machine has entered a new phase. Tell `Limits.end` of what this returns. */
  begin({ state, forced }: Phase, isRecovery: boolean): Limits | undefined {
    const { limits, running } = this;
    this.readClock();
    this.limits = undefined;
    this.running = new RunningCalls(this.latency, this.awake);
    if (isRecovery) {
      const errors = (this.errors ??= new ErrorWatch());
      errors.restart();
      this.freshLimits().pace = Pace.afterOutage(errors, this.demand, this.now, this.relapses);
    } else if (state === 'closed' || forced) {
      this.errors = undefined;
      this.relapses = 0;
    } else if (limits?.pace?.followsOutage) {
      // On an idle instance, no call has come to lift the pace.
      const isRecent =
        this.now - limits.usedAt < 2 * CALM_MS || limits.pace.isOnProbation(this.now);
      // The fleet may open for another instance's trouble.
      const isOwn = Boolean(this.errors?.streak.length) || running.areUnanswered;
      this.relapses = isRecent ? this.relapses + Number(isOwn) : 0;
    }
    return limits;
  }

  cancelTimer(): void {
    this.limits?.cancelTimer();
  }

  /** The machine was evicted, or has another policy now. */
  retire(reason: string): void {
    const { limits } = this;
    this.limits = undefined;
    limits?.end(reason);
  }

  private readClock(): void {
    const { pulse, limits, errors } = this;
    // With no timeout, calls are late after seconds, so a healthy circuit can do without the clock.
    const isRough = pulse.isBeating && !limits && !errors?.calls && this.latency.isPatient;
    const now = isRough ? pulse.latest : pulse.now();
    if (now === this.now) return;
    if (now > this.now) this.demand *= Math.exp((this.now - now) / 1000);
    this.now = now;
  }

  /** Learns from how long a success took. */
  private time(ticket: Ticket): void {
    const { latency, limits, now } = this;
    const { took } = ticket;
    this.running.noteAnswer(ticket, this.awake);
    if (took === undefined || ticket.isTimed) return;
    ticket.isTimed = true;
    latency.last = took;
    if (!limits?.cap || !limits.isRefusing || !latency.isKnown) latency.learn(took, now);
    if (!limits?.cap) return;
    const anyway = limits.cap.hearSuccess(ticket, took);
    if (anyway === undefined) return;
    latency.accept(anyway, now);
    this.running.forgiveAll();
    limits.cap = undefined;
    this.dropIfEmpty(limits, 'the calls are slow whatever the load');
  }

  private hearFailure(ticket: Ticket | undefined): boolean {
    const { latency } = this;
    const errors = (this.errors ??= new ErrorWatch());
    const cap = this.limits?.cap;
    // A stream that fails after its first value was not late.
    const took = ticket?.isTimed ? 0 : (ticket?.took ?? 0);
    errors.wasLate = took >= latency.late;
    if (ticket && errors.wasLate) {
      cap?.hearTimeout(ticket);
      // It was in the queue before the cap, which is the answer to it.
      if (cap && ticket.cap === undefined) return false;
    } else {
      errors.delay += (took - errors.delay) / 4;
      this.adjustPace(true, ticket, errors);
    }
    const startedAt = ticket?.startedAt ?? this.awake;
    if (this.running.isOvertaken(startedAt)) return false;
    errors.streak.extend(startedAt);
    const paceAge = this.limits?.pace?.ageAt(this.now) ?? 0;
    return isOutage(errors.streak, this.running, latency, paceAge, this.awake);
  }

  private adjustPace(failed: boolean, ticket: Ticket | undefined, errors: ErrorWatch): void {
    const { limits, now } = this;
    const demand = Math.max(1, this.demand);
    errors.expireTolerance(now);
    if (limits?.pace === undefined) {
      if (errors.isRising(failed, demand, this.running.count)) {
        this.freshLimits().pace = Pace.afterErrors(errors, demand, now);
      }
      return;
    }
    const share = ticket?.rate ? limits.pace.hear(failed, ticket.rate, demand, now) : undefined;
    if (share === undefined) return;
    errors.tolerate(share, demand, now);
    if (limits.pace.followsOutage) return;
    limits.pace = undefined;
    this.dropIfEmpty(limits, 'the errors come whatever the load');
  }

  private reviewLimits(limits: Limits): void {
    const { now, demand, latency } = this;
    const calm = now - limits.usedAt;
    limits.pace?.advance(now, latency.usual);
    if (calm < CALM_MS) return;
    if (limits.pace && limits.pace.rate > 1.5 * demand && !limits.pace.isOnProbation(now)) {
      limits.pace = undefined;
      this.relapses = 0;
      this.errors?.restart();
    }
    if (calm > 2 * latency.patience && this.running.areTimely) limits.cap = undefined;
    this.dropIfEmpty(limits, 'every call passes');
  }

  private freshLimits(): Limits {
    this.limits ??= new Limits(this.machine, this.now);
    this.limits.usedAt = this.now;
    return this.limits;
  }

  private dropIfEmpty({ cap, pace }: Limits, reason: string): void {
    if (cap ?? pace) return;
    this.retire(reason);
    this.machine.admission.use(this.machine.adaptive);
  }
}
