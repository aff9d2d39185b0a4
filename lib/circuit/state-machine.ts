import type { Subscription } from 'rxjs';
import { describeError } from '../failures/describe-error.js';
import type { Config } from './config.js';
import type { Callbacks } from './events/callbacks.js';
import { openInterval } from './open-interval.js';
import { type Control, type HalfOpenPhase, type Permit, permitOf, type Phase } from './phase.js';
import { describeTally } from './policies/tally.js';
import type { TripPolicy } from './policies/trip-policy.js';
import type { Timers } from './time/clock.js';

export const CONTROL_REASONS: Record<Control, string> = {
  'force-open': 'forced open',
  'force-closed': 'forced closed',
  reset: 'reset',
};

// No transition leads to either of these, so all machines can share them.
const FIRST: Phase = { state: 'closed', forced: false };
const STOPPED: Phase = { state: 'closed', forced: false };

/** Follows one machine's evidence, and may hold its probes to fewer than `halfOpenCalls`. */
export interface FleetObserver {
  /** The closed phase has had an outcome. */
  succeeded(): void;
  failed(cause: unknown): void;
  /** The machine's own outcomes are about to open it. */
  opening(cause: unknown): void;
  halfOpened(): void;
  probeLimit(): number;
  probeChanged(change: 'wanted' | 'started' | 'expired' | 'settled'): void;
  /** The machine's own probes are about to close it. */
  recovering(): void;
}

export interface MachineListener {
  /** Asked at the first sign of trouble, so that a healthy machine needs no observer. */
  findObserver(): FleetObserver | undefined;
  /** `recoveredAt` is set where probes have closed the circuit. */
  phaseChanged(previous: Phase, reason: string, recoveredAt: number | undefined): void;
}

/** One object for all of a circuit's keys, since a field for each would weigh on every key. */
export interface MachineServices {
  readonly config: Config;
  readonly environment: Timers;
  readonly callbacks: Callbacks;
}

/** Closed, open and half-open. An outcome moves it only if its permit is of the present phase. */
export class StateMachine {
  observer: FleetObserver | undefined = undefined;
  #phase = FIRST;
  #policy: TripPolicy;
  #reason = '';
  #failedProbes = 0;
  #timer: Subscription | undefined = undefined;

  constructor(
    private readonly services: MachineServices,
    policy: TripPolicy,
    private readonly listener: MachineListener,
  ) {
    this.#policy = policy;
  }

  get phase(): Phase {
    return this.#phase;
  }

  get policy(): TripPolicy {
    return this.#policy;
  }

  /** Why the machine last opened or closed. */
  get reason(): string {
    return this.#reason;
  }

  /** Since the machine was last closed. */
  get failedProbes(): number {
    return this.#failedProbes;
  }

  /** The phase as of now, even when a timer is late. */
  current(): Phase {
    const phase = this.#phase;
    if (phase.state === 'open' && !phase.forced && this.now() >= phase.until) {
      this.halfOpen();
    }
    return this.#phase;
  }

  // Permits

  /** Whether fewer probes than it needs are in flight or have succeeded. */
  needsProbe(phase: HalfOpenPhase): boolean {
    const { observer } = this;
    const now = this.now();
    for (const [probe, leaseEnd] of phase.probes) {
      if (now < leaseEnd) break;
      phase.probes.delete(probe);
      phase.expired++;
      observer?.probeChanged('expired');
    }
    const most = observer?.probeLimit() ?? this.settings.halfOpenCalls;
    if (phase.successes + phase.probes.size < most) return true;
    observer?.probeChanged('wanted');
    return false;
  }

  admitProbe(phase: HalfOpenPhase): Permit | undefined {
    if (!this.needsProbe(phase)) return undefined;
    const { probeLease, picksLease } = this.settings;
    const permit = permitOf(phase, 'probe');
    const ownLease = picksLease ? this.#policy.probeLease?.(phase.expired) : undefined;
    phase.probes.set(permit, this.now() + Math.min(probeLease, ownLease ?? Infinity));
    this.observer?.probeChanged('started');
    return permit;
  }

  /** Whether an outcome under this permit can move the machine. */
  isCurrent(permit: Permit): boolean {
    return permit.phase === this.#phase && !permit.phase.forced;
  }

  succeed(permit: Permit): void {
    const phase = this.#phase;
    if (!this.isCurrent(permit)) return;
    if (phase.state === 'half-open') {
      phase.successes++;
      this.release(permit);
      this.closeIfProven();
      return;
    }
    const trips = this.#policy.record(false, permit.sample);
    this.observer?.succeeded();
    if (trips) this.trip(phase, this.describeTally());
  }

  fail(permit: Permit, cause: unknown): void {
    const phase = this.#phase;
    if (!this.isCurrent(permit)) return;
    if (phase.state === 'half-open') {
      this.#failedProbes++;
      this.trip(phase, `a probe failed: ${describeError(cause)}`, cause);
      return;
    }
    this.observer ??= this.listener.findObserver();
    const trips = this.#policy.record(true, permit.sample, cause);
    this.observer?.failed(cause);
    if (trips) this.trip(phase, `${this.describeTally()}, last: ${describeError(cause)}`, cause);
  }

  /** The call has no outcome that counts. If it is a probe, another may take its place. */
  release(permit: Permit): void {
    const phase = this.#phase;
    if (phase.state !== 'half-open' || permit.phase !== phase || permit.role !== 'probe') return;
    phase.probes.delete(permit);
    this.observer?.probeChanged('settled');
  }

  // Phases

  /** Opens on the evidence of `phase`, if that is still the present one. */
  trip(phase: Phase, reason: string, cause?: unknown): void {
    const interval = this.intervalAfter(this.#failedProbes, cause);
    // The user's policy or `openIntervalFor` may have forced the circuit meanwhile.
    if (this.#phase !== phase) return;
    (this.observer ??= this.listener.findObserver())?.opening(cause);
    this.open(interval, reason);
  }

  intervalAfter(failedProbes: number, cause: unknown): number {
    const { config, callbacks } = this.services;
    return openInterval(config.settings, this.#policy, callbacks, failedProbes, cause);
  }

  open(interval: number, reason: string, failedProbes = this.#failedProbes): void {
    this.#failedProbes = failedProbes;
    this.enter({ state: 'open', forced: false, until: this.now() + interval }, reason);
  }

  halfOpen(): void {
    this.enter(
      { state: 'half-open', forced: false, probes: new Map(), expired: 0, successes: 0 },
      'the open interval ended',
    );
  }

  /** Closes after a recovery that happened `age` milliseconds ago. */
  recover(reason: string, age = 0): void {
    this.enter({ state: 'closed', forced: false }, reason, this.now() - age);
  }

  control(control: Control): void {
    const phase: Phase =
      control === 'force-open'
        ? { state: 'open', forced: true, until: Infinity }
        : { state: 'closed', forced: control === 'force-closed' };
    this.enter(phase, CONTROL_REASONS[control]);
  }

  usePolicy(policy: TripPolicy): void {
    this.#policy = policy;
    policy.entered(this.#phase, false);
  }

  closeIfProven(): void {
    const phase = this.#phase;
    if (phase.state !== 'half-open' || phase.successes < this.settings.halfOpenCalls) return;
    this.observer?.recovering();
    this.recover(
      phase.successes === 1 ? 'a probe succeeded' : `${phase.successes} probes succeeded`,
    );
  }

  /** For good: every call in flight becomes a late one. */
  stop(): void {
    this.#timer?.unsubscribe();
    this.#phase = STOPPED;
  }

  private describeTally(): string {
    return describeTally(this.#policy.tally(), this.settings);
  }

  private enter(phase: Phase, reason: string, recoveredAt?: number): void {
    const previous = this.#phase;
    this.#phase = phase;
    this.#timer?.unsubscribe();
    this.#timer =
      phase.state === 'open' && !phase.forced
        ? this.services.environment.after(phase.until - this.now(), this.halfOpen.bind(this))
        : undefined;
    if (phase.state === 'half-open') this.observer?.halfOpened();
    else this.#reason = reason;
    if (phase.state === 'closed') this.#failedProbes = 0;
    // Last, because both may run the user's code, which may call back in.
    this.#policy.entered(phase, recoveredAt !== undefined);
    this.listener.phaseChanged(previous, reason, recoveredAt);
  }

  private get settings(): Config['settings'] {
    return this.services.config.settings;
  }

  private now(): number {
    return this.services.environment.now();
  }
}
