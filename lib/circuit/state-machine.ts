import type { Breaker } from './breaker.js';
import { describeError } from './failures/describe-error.js';
import type { Starting } from './nesting/nesting.js';
import { openInterval } from './open-interval.js';
import { Permit } from './permit.js';
import type { ClosedPhase, Control, HalfOpenPhase, Phase } from './phase.js';
import { describeTally } from './policies/rules.js';
import { createTripPolicy, type TripPolicy } from './policies/trip-policy.js';
import { Ramp } from './ramp.js';
import type { FleetLink } from './sharing.js';
import type { CallTotals } from './state.js';

export type Refusal = 'open' | 'busy';

const CONTROL_REASONS: Record<Control, string> = {
  'force-open': 'forced open',
  'force-closed': 'forced closed',
  reset: 'reset',
};

const RETIRED: Phase = { state: 'closed', forced: false, ramp: undefined };

/** Closed, open and half-open, for one circuit or one key of it. A call is admitted, then settled. */
export class StateMachine {
  phase: Phase = { state: 'closed', forced: false, ramp: undefined };
  /** The closed phase's permit, while every call passes. */
  freePass: Permit | undefined = new Permit(this, this.phase, 'free');
  policy: TripPolicy;
  link: FleetLink | undefined = undefined;
  /** Why the machine last opened or closed. */
  reason = '';
  /** Failed probes since the machine was last closed. */
  failedProbes = 0;
  /** Tells of nesting at no cost in async context. */
  starting: Starting | undefined = undefined;
  wouldRefuse = 0;
  /** What `circuit.for(key)` last gave out for this machine. */
  handle: object | undefined = undefined;
  readonly calls: CallTotals = { succeeded: 0, failed: 0, ignored: 0, refused: 0 };
  /** Kept only under `maxConcurrent`. */
  private running = 0;

  constructor(
    readonly breaker: Breaker,
    readonly key?: string,
    private readonly parent?: StateMachine,
  ) {
    this.policy = createTripPolicy(breaker);
  }

  /** The phase as of now, even when a timer is late. */
  current(): Phase {
    const { phase } = this;
    if (phase.state === 'open') {
      if (!phase.forced && this.breaker.now() >= phase.until) this.halfOpen();
    } else if (phase.state === 'closed' && phase.ramp?.isOver(this.breaker.now())) {
      this.admitAll(phase);
    }
    return this.phase;
  }

  /**
   * `pass` is the permit of the call that this one is part of, and `hasSlot` says that it brings
   * its own slot of `maxConcurrent`. A refusal is the caller's to count, since a stream may ask again.
   */
  admit(pass: Permit | undefined, hasSlot: boolean): Permit | Refusal {
    const { observeOnly } = this.breaker.settings;
    if (observeOnly && pass?.role === 'observed') return pass;
    const verdict = this.decide(pass, hasSlot);
    if (typeof verdict !== 'string' || !observeOnly) return verdict;
    this.wouldRefuse++;
    if (this.parent) this.parent.wouldRefuse++;
    return new Permit(this, undefined, 'observed');
  }

  occupy(): void {
    this.running++;
  }

  vacate(): void {
    this.running--;
  }

  /** Adds to the totals, and moves nothing else. */
  count(outcome: keyof CallTotals): void {
    this.calls[outcome]++;
    if (this.parent) this.parent.calls[outcome]++;
  }

  succeed(permit: Permit): void {
    this.calls.succeeded++;
    if (this.parent !== undefined) this.parent.calls.succeeded++;
    this.credit(permit);
  }

  /** Lets a success that the totals already have move the state. */
  credit(permit: Permit): void {
    const { phase } = this;
    if (permit.phase !== phase || phase.forced) return;
    if (phase.state === 'half-open') {
      phase.successes++;
      this.release(permit);
      this.closeIfProven();
      return;
    }
    const trips = this.policy.record(false);
    this.link?.succeeded();
    if (trips) {
      this.trip(phase, describeTally(this.policy.tally(), this.breaker.settings), undefined);
    }
  }

  fail(permit: Permit, cause: unknown): void {
    this.count('failed');
    const { phase } = this;
    if (permit.phase !== phase || phase.forced) return;
    if (phase.state === 'half-open') {
      this.failedProbes++;
      this.trip(phase, `a probe failed: ${describeError(cause)}`, cause);
      return;
    }
    const link = this.fleet();
    const trips = this.policy.record(true);
    link?.failed(cause);
    if (!trips) return;
    const tally = describeTally(this.policy.tally(), this.breaker.settings);
    this.trip(phase, `${tally}, last: ${describeError(cause)}`, cause);
  }

  ignore(permit: Permit): void {
    this.count('ignored');
    this.release(permit);
  }

  /** Frees the permit's probe slot, if it holds one. */
  release(permit: Permit): void {
    const { phase } = this;
    if (phase.state !== 'half-open' || permit.phase !== phase || permit.role !== 'probe') return;
    phase.probes.delete(permit);
    this.link?.probeChanged('settled');
  }

  open(interval: number, reason: string): void {
    const until = this.breaker.now() + interval;
    this.enter({ state: 'open', forced: false, until, timer: undefined }, reason);
  }

  halfOpen(): void {
    const phase: Phase = { state: 'half-open', forced: false, probes: new Map(), successes: 0 };
    this.enter(phase, 'the open interval ended');
  }

  /** Closes after a recovery that happened `age` milliseconds ago, ramping up if asked to. */
  recover(reason: string, age = 0): void {
    const { rampUp } = this.breaker.settings;
    const ramp = rampUp === undefined ? undefined : new Ramp(this.breaker.now() - age, rampUp);
    this.enter({ state: 'closed', forced: false, ramp }, reason);
  }

  control(control: Control): void {
    const phase: Phase =
      control === 'force-open'
        ? { state: 'open', forced: true, until: Infinity, timer: undefined }
        : { state: 'closed', forced: control === 'force-closed', ramp: undefined };
    this.enter(phase, CONTROL_REASONS[control]);
  }

  /** Brings the present phase in line with new settings. */
  reconfigure(keepCounts: boolean): void {
    const { phase } = this;
    if (!keepCounts) this.policy = createTripPolicy(this.breaker);
    if (phase.state === 'closed' && phase.ramp && this.breaker.settings.rampUp === undefined) {
      this.admitAll(phase);
    }
    this.closeIfProven();
  }

  fleet(): FleetLink | undefined {
    return this.link ?? this.breaker.sharing?.link(this);
  }

  cancelTimer(): void {
    if (this.phase.state === 'open') this.phase.timer?.unsubscribe();
  }

  /** After eviction: every unsettled call becomes a late one. */
  retire(): void {
    this.cancelTimer();
    this.phase = RETIRED;
  }

  private decide(pass: Permit | undefined, hasSlot: boolean): Permit | Refusal {
    const phase = this.current();
    if (phase.state === 'open') return 'open';
    const { maxConcurrent = Infinity } = this.breaker.settings;
    if (!hasSlot && this.running >= maxConcurrent) return 'busy';
    if (phase.state === 'half-open') {
      return pass?.phase === phase ? new Permit(this, phase, 'guest') : this.admitProbe(phase);
    }
    if (this.freePass) return this.freePass;
    if (pass) return new Permit(this, phase, 'guest');
    return phase.ramp?.admits(this.breaker.now()) ? new Permit(this, phase, 'ramp') : 'open';
  }

  private admitProbe(phase: HalfOpenPhase): Permit | Refusal {
    const { halfOpenCalls, probeLease } = this.breaker.settings;
    const now = this.breaker.now();
    for (const [probe, leaseEnd] of phase.probes) {
      if (now < leaseEnd) break;
      phase.probes.delete(probe);
      this.link?.probeChanged('expired');
    }
    if (phase.successes + phase.probes.size >= (this.link?.probeLimit() ?? halfOpenCalls)) {
      this.link?.probeChanged('wanted');
      return 'open';
    }
    const permit = new Permit(this, phase, 'probe');
    phase.probes.set(permit, now + probeLease);
    this.link?.probeChanged('started');
    return permit;
  }

  private closeIfProven(): void {
    const { phase } = this;
    if (phase.state !== 'half-open' || phase.successes < this.breaker.settings.halfOpenCalls) {
      return;
    }
    this.link?.recovering();
    this.recover(
      phase.successes === 1 ? 'a probe succeeded' : `${phase.successes} probes succeeded`,
    );
  }

  private trip(phase: Phase, reason: string, cause: unknown): void {
    const interval = openInterval(this.breaker, this.failedProbes, cause);
    // The user's policy or `openIntervalFor` may have forced the circuit meanwhile.
    if (this.phase !== phase) return;
    this.fleet()?.opening(cause);
    this.open(interval, reason);
  }

  private admitAll(phase: ClosedPhase): void {
    phase.ramp = undefined;
    this.freePass = new Permit(this, phase, 'free');
    this.breaker.nesting.noteFreePass(this);
  }

  private enter(phase: Phase, reason: string): void {
    const previous = this.phase;
    const { scheduler, closed } = this.breaker.environment;
    this.cancelTimer();
    this.phase = phase;
    this.freePass = undefined;
    if (phase.state === 'closed' && !phase.ramp) this.admitAll(phase);
    if (phase.state === 'half-open') this.link?.halfOpened();
    else this.reason = reason;
    if (phase.state === 'closed') {
      this.failedProbes = 0;
      this.policy.reset();
    } else if (phase.state === 'open' && !phase.forced && !closed) {
      phase.timer = scheduler.schedule(() => {
        if (this.phase === phase) this.halfOpen();
      }, phase.until - scheduler.now());
    }
    // Last, because subscribers may call back in.
    this.breaker.phaseChanged(this, previous, reason);
  }
}
