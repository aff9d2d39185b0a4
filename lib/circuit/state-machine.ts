import { AdaptivePolicy } from './adaptive/adaptive-policy.js';
import { Admission } from './admission/admission.js';
import type { Refusal } from './admission/gate.js';
import type { Breaker } from './breaker.js';
import { describeError } from './failures/describe-error.js';
import type { Starting } from './nesting/nesting.js';
import { openInterval } from './open-interval.js';
import { Permit } from './permit.js';
import type { Control, Phase } from './phase.js';
import { describeTally } from './policies/rules.js';
import { createTripPolicy, type TripPolicy } from './policies/trip-policy.js';
import { Retries } from './retries.js';
import type { FleetLink } from './sharing.js';
import type { CallTotals } from './state.js';

const CONTROL_REASONS: Record<Control, string> = {
  'force-open': 'forced open',
  'force-closed': 'forced closed',
  reset: 'reset',
};

const RETIRED: Phase = { state: 'closed', forced: false };

/** Closed, open and half-open, for one circuit or one key of it. A call is admitted, then settled. */
export class StateMachine {
  readonly admission: Admission = new Admission(this);
  readonly calls: CallTotals = { succeeded: 0, failed: 0, ignored: 0, refused: 0 };
  #phase: Phase = { state: 'closed', forced: false };
  #policy: TripPolicy;
  #link: FleetLink | undefined = undefined;
  #reason = '';
  #failedProbes = 0;
  #starting: Starting | undefined = undefined;
  #wouldRefuse = 0;
  #handle: object | undefined = undefined;
  #retries: Retries | undefined = undefined;

  constructor(
    readonly breaker: Breaker,
    readonly key?: string,
    private readonly parent?: StateMachine,
  ) {
    this.#policy = createTripPolicy(this);
    this.admission.begin(this.adaptive);
  }

  get phase(): Phase {
    return this.#phase;
  }

  get policy(): TripPolicy {
    return this.#policy;
  }

  get adaptive(): AdaptivePolicy | undefined {
    return this.#policy instanceof AdaptivePolicy ? this.#policy : undefined;
  }

  get link(): FleetLink | undefined {
    return this.#link;
  }

  get retries(): Retries {
    return (this.#retries ??= new Retries(this));
  }

  /** Why the machine last opened or closed. */
  get reason(): string {
    return this.#reason;
  }

  /** Since the machine was last closed. */
  get failedProbes(): number {
    return this.#failedProbes;
  }

  get wouldRefuse(): number {
    return this.#wouldRefuse;
  }

  /** The call whose synchronous part is running, which tells of nesting at no cost in async context. */
  get starting(): Starting | undefined {
    return this.#starting;
  }

  noteStarting(call: Starting | undefined): void {
    this.#starting = call;
  }

  /** What `circuit.for(key)` gives out for this machine, made once. */
  handle(create: () => object): object {
    return (this.#handle ??= create());
  }

  /** The phase as of now, even when a timer is late. */
  current(): Phase {
    const phase = this.#phase;
    if (phase.state === 'open' && !phase.forced && this.breaker.now() >= phase.until) {
      this.halfOpen();
    }
    return this.#phase;
  }

  /** Lets the adaptive policy look at the calls that are running. */
  review(): void {
    const hang = this.admission.limiter?.review();
    if (hang !== undefined) this.trip(this.#phase, hang, undefined);
  }

  /**
   * `pass` is the permit of the call that this one is part of, and `hasSlot` says that it brings
   * its own slot of `maxConcurrent`. A refusal is the caller's to count, since a stream may ask again.
   */
  admit(pass: Permit | undefined, hasSlot: boolean, asksAgain: boolean): Permit | Refusal {
    const { admission, breaker } = this;
    const { observeOnly } = breaker.settings;
    if (observeOnly && pass?.role === 'observed') return pass;
    this.review();
    if (!pass && !asksAgain) admission.limiter?.noteDemand();
    const verdict = admission.decide(this.current(), pass, hasSlot);
    if (typeof verdict !== 'string' || !observeOnly) return verdict;
    this.#wouldRefuse++;
    if (this.parent) this.parent.#wouldRefuse++;
    return new Permit(this, undefined, 'observed');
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
    const phase = this.#phase;
    if (this.#retries !== undefined) this.#retries.earn();
    if (permit.phase !== phase || phase.forced) return;
    if (phase.state === 'half-open') {
      phase.successes++;
      this.release(permit);
      this.closeIfProven();
      return;
    }
    const trips = this.#policy.record(false, permit);
    this.#link?.succeeded();
    if (trips) {
      this.trip(phase, describeTally(this.#policy.tally(), this.breaker.settings), undefined);
    }
  }

  fail(permit: Permit, cause: unknown): void {
    this.count('failed');
    const phase = this.#phase;
    if (permit.phase !== phase || phase.forced) return;
    if (this.adaptive?.excuses(permit, cause)) {
      this.release(permit);
      return;
    }
    if (phase.state === 'half-open') {
      this.#failedProbes++;
      this.trip(phase, `a probe failed: ${describeError(cause)}`, cause);
      return;
    }
    const link = this.fleet();
    const trips = this.#policy.record(true, permit);
    link?.failed(cause);
    if (!trips) return;
    const tally = describeTally(this.#policy.tally(), this.breaker.settings);
    this.trip(phase, `${tally}, last: ${describeError(cause)}`, cause);
  }

  ignore(permit: Permit): void {
    this.count('ignored');
    this.release(permit);
  }

  /** Frees the permit's probe slot, if it holds one. */
  release(permit: Permit): void {
    const phase = this.#phase;
    if (phase.state !== 'half-open' || permit.phase !== phase || permit.role !== 'probe') return;
    phase.probes.delete(permit);
    this.#link?.probeChanged('settled');
  }

  open(interval: number, reason: string, failedProbes = this.#failedProbes): void {
    const until = this.breaker.now() + interval;
    const advice = this.#phase.state === 'closed' ? this.#policy.advice?.() : undefined;
    this.#failedProbes = failedProbes;
    this.enter({ state: 'open', forced: false, until, timer: undefined }, reason);
    if (advice !== undefined) this.breaker.reporter.adviseOnce(advice);
  }

  halfOpen(): void {
    this.enter(
      { state: 'half-open', forced: false, probes: new Map(), expired: 0, successes: 0 },
      'the open interval ended',
    );
  }

  /** Closes after a recovery that happened `age` milliseconds ago, ramping up if asked to. */
  recover(reason: string, age = 0): void {
    this.enter({ state: 'closed', forced: false }, reason, this.breaker.now() - age);
  }

  control(control: Control): void {
    const phase: Phase =
      control === 'force-open'
        ? { state: 'open', forced: true, until: Infinity, timer: undefined }
        : { state: 'closed', forced: control === 'force-closed' };
    if (control === 'reset') this.#retries?.refill();
    this.enter(phase, CONTROL_REASONS[control]);
  }

  /** Brings the present phase in line with new settings. */
  reconfigure(keepCounts: boolean): void {
    const replaced = keepCounts ? undefined : this.adaptive;
    if (!keepCounts) this.#policy = createTripPolicy(this);
    this.admission.use(this.adaptive);
    this.admission.queue?.wake();
    replaced?.retire('the policy was changed');
    this.closeIfProven();
  }

  fleet(): FleetLink | undefined {
    return this.#link ?? this.breaker.sharing?.link(this);
  }

  useLink(link: FleetLink | undefined): void {
    this.#link = link;
  }

  cancelTimer(): void {
    if (this.#phase.state === 'open') this.#phase.timer?.unsubscribe();
    this.adaptive?.cancelTimer();
  }

  /** After eviction: every unsettled call becomes a late one. */
  retire(): void {
    this.cancelTimer();
    this.#phase = RETIRED;
    this.adaptive?.retire('evicted by maxKeys');
  }

  private closeIfProven(): void {
    const phase = this.#phase;
    if (phase.state !== 'half-open' || phase.successes < this.breaker.settings.halfOpenCalls) {
      return;
    }
    this.#link?.recovering();
    this.recover(
      phase.successes === 1 ? 'a probe succeeded' : `${phase.successes} probes succeeded`,
    );
  }

  private trip(phase: Phase, reason: string, cause: unknown): void {
    const interval = openInterval(this, this.#failedProbes, cause);
    // The user's policy or `openIntervalFor` may have forced the circuit meanwhile.
    if (this.#phase !== phase) return;
    this.fleet()?.opening(cause);
    this.open(interval, reason);
  }

  private enter(phase: Phase, reason: string, recoveredAt?: number): void {
    const { adaptive, breaker } = this;
    const previous = this.#phase;
    const { scheduler, closed, events } = breaker.environment;
    this.cancelTimer();
    this.#phase = phase;
    const pastLimits = adaptive?.begin(phase, recoveredAt !== undefined);
    this.admission.begin(adaptive, recoveredAt);
    if (phase.state === 'half-open') this.#link?.halfOpened();
    else this.#reason = reason;
    if (phase.state === 'closed') {
      this.#failedProbes = 0;
      this.#policy.reset();
    } else if (phase.state === 'open' && !phase.forced && !closed) {
      phase.timer = scheduler.schedule(() => {
        if (this.#phase === phase) this.halfOpen();
      }, phase.until - scheduler.now());
    }
    if (phase.state === 'open') this.admission.queue?.turnAllAway('open');
    // Last, because subscribers may call back in.
    if (pastLimits === undefined) breaker.phaseChanged(this, previous, reason);
    else {
      events.withoutInterruption(() => {
        breaker.phaseChanged(this, previous, reason);
        pastLimits.end(phase.state === 'open' ? 'the circuit is open' : reason);
      });
    }
  }
}
