import { Admission, type AdmissionListener, type Refusal } from './admission/admission.js';
import { BackgroundQueue } from './background/background-queue.js';
import { Bulkhead, type QueueLimit } from './bulkhead/bulkhead.js';
import type { Slot } from './bulkhead/slot.js';
import type { CallMeter } from './call-meter.js';
import type { Config } from './config.js';
import type { Environment } from './environment.js';
import type { Callbacks } from './events/callbacks.js';
import type { Reporter } from './events/reporter.js';
import { Latency } from './latency.js';
import type { LinkedList } from './linked-list.js';
import { type Control, type Permit, permitOf, type Phase } from './phase.js';
import { ForcedLimit } from './policies/forced-limit.js';
import type { Stop } from './policies/limit.js';
import type { TripPolicy } from './policies/trip-policy.js';
import { RetryBudget } from './retry-budget.js';
import { HangDetector } from './hang-detector.js';
import type { CallTotals, CircuitLimit } from './state.js';
import { type MachineListener, type FleetObserver, StateMachine } from './state-machine.js';
import type { EventLoopClock } from './time/event-loop-clock.js';

/** What all the partitions of one circuit work with. */
export interface Services {
  readonly config: Config;
  readonly environment: Environment;
  readonly eventLoop: EventLoopClock;
  readonly callbacks: Callbacks;
  readonly reporter: Reporter;
}

export interface PartitionListener {
  readonly meter: CallMeter | undefined;
  findObserver(partition: Partition): FleetObserver | undefined;
  /** Its phase or its limit has changed. `previous` is set for a phase. */
  changed(partition: Partition, previous?: Phase): void;
  allPass(partition: Partition): void;
}

/**
 * A whole circuit or one key of it, as calls see it: each is admitted, then settled. It joins a
 * state machine to its admission, bulkhead, retry budget and totals, none of which knows of it.
 */
export class Partition implements MachineListener, AdmissionListener, QueueLimit {
  readonly machine: StateMachine;
  readonly admission: Admission;
  /** Lifetime totals. A keyed circuit's include those of all its keys. */
  readonly calls: CallTotals = { succeeded: 0, failed: 0, ignored: 0, refused: 0 };
  /** What `circuit.for(key)` gives out, so that it gives the same each time. */
  handle: object | undefined = undefined;
  /** A key's place in the order of eviction. A separate entry would add 32 bytes to each key. */
  list: LinkedList<Partition> | undefined = undefined;
  previous: Partition | undefined = undefined;
  next: Partition | undefined = undefined;
  #wouldRefuse = 0;
  #bulkhead: Bulkhead<BackgroundQueue> | undefined = undefined;
  #retries: RetryBudget | undefined = undefined;
  #latency: Latency | undefined = undefined;
  #hangDetector: HangDetector | undefined = undefined;

  constructor(
    readonly key: string | undefined,
    private readonly parent: Partition | undefined,
    policy: TripPolicy,
    private readonly services: Services,
    private readonly listener: PartitionListener,
  ) {
    this.machine = new StateMachine(services, policy, this);
    this.admission = new Admission(this.machine, services, this);
    this.admission.update();
  }

  get bulkhead(): Bulkhead<BackgroundQueue> {
    if (this.#bulkhead) return this.#bulkhead;
    const { config, environment, reporter } = this.services;
    const outer = this.parent?.bulkhead;
    return (this.#bulkhead = new Bulkhead(config, environment, reporter, this, outer));
  }

  /** From its first background call on. */
  get background(): BackgroundQueue | undefined {
    return this.#bulkhead?.lowPriority;
  }

  useBackground(): BackgroundQueue {
    const { key, machine, admission, bulkhead } = this;
    return (bulkhead.lowPriority ??= new BackgroundQueue(
      { key, machine, admission, bulkhead, ...this.services },
      this.parent?.useBackground(),
    ));
  }

  get retries(): RetryBudget {
    return (this.#retries ??= new RetryBudget(this.services.config, this.parent?.retries));
  }

  get latency(): Latency {
    return (this.#latency ??= new Latency(this.services.environment));
  }

  get hangDetector(): HangDetector {
    return (this.#hangDetector ??= new HangDetector(
      this.calls,
      this.latency,
      this.services.environment,
    ));
  }

  get hasSlotsInUse(): boolean {
    return Boolean(this.#bulkhead?.inUse);
  }

  get queued(): number {
    return this.#bulkhead?.queued ?? 0;
  }

  get wouldRefuse(): number {
    return this.#wouldRefuse;
  }

  /** While the policy's limit is refusing calls. */
  get limit(): CircuitLimit | undefined {
    return this.admission.report;
  }

  // Admit

  /**
   * `outerPermit` is the permit of the call that this one is part of. A refusal is the caller's to count,
   * since a stream may ask again, and then `isArrival` is false.
   */
  admit(
    outerPermit: Permit | undefined,
    hasSlot: boolean,
    isArrival: boolean,
    isPaced = false,
  ): Permit | Refusal {
    const { machine, admission } = this;
    const { observeOnly } = this.services.config.settings;
    if (observeOnly && outerPermit?.role === 'observed') return outerPermit;
    this.checkForHang();
    if (isArrival && !outerPermit) admission.limit?.arrived();
    let verdict: Permit | Refusal = 'open';
    if (machine.current().state !== 'open') {
      verdict = hasSlot ? admission.decide(outerPermit, isPaced) : 'busy';
    }
    if (typeof verdict !== 'string') return this.startSample(verdict);
    if (!observeOnly) return verdict;
    this.#wouldRefuse++;
    if (this.parent) this.parent.#wouldRefuse++;
    return permitOf(undefined, 'observed');
  }

  /** A permit for a new call, if every call passes but none shares one. */
  admitFreely(): Permit | undefined {
    this.checkForHang();
    if (!this.admission.letsAllPass) return undefined;
    this.admission.limit?.arrived();
    return this.startSample(permitOf(this.machine.phase, 'free'));
  }

  reserve(): number {
    this.checkForHang();
    const { limiter } = this.admission;
    return limiter?.reserve() === false ? limiter.interval : 0;
  }

  /** The time of a call's admission just now. Under a timeout, a limit has read that already. */
  startOf({ sample }: Permit): number {
    return sample ? this.services.eventLoop.latest : this.services.environment.now();
  }

  hasSlotFor(outer: Slot | undefined, hasWaited: boolean): boolean {
    return this.#bulkhead?.admits(outer, hasWaited) ?? true;
  }

  /** The call no longer waits for the dependency. */
  stopSample({ sample }: Permit, how: Stop): void {
    if (!sample?.isInFlight) return;
    this.services.eventLoop.callStopped();
    sample.stop(how);
  }

  /** A call that may take longer than the limit would wait for any is not timed. */
  exemptIfSlow(permit: Permit, milliseconds: number): void {
    if (milliseconds > (this.admission.limit?.patience ?? Infinity)) {
      this.stopSample(permit, 'exempt');
    }
  }

  // Settle

  /** Adds to the totals, and moves nothing else. */
  count(outcome: keyof CallTotals): void {
    this.calls[outcome]++;
    this.parent?.count(outcome);
  }

  succeed(permit: Permit): void {
    // Not through `count`, since this is the hot path.
    this.calls.succeeded++;
    if (this.parent !== undefined) this.parent.calls.succeeded++;
    this.credit(permit);
  }

  /** Lets a success that the totals already have move the state. */
  credit(permit: Permit): void {
    this.#retries?.earn();
    this.machine.succeed(permit);
  }

  fail(permit: Permit, cause: unknown): void {
    const { machine } = this;
    const { sample } = permit;
    this.count('failed');
    this.listener.meter?.failed(cause);
    if (!machine.isCurrent(permit)) return;
    this.stopSample(permit, 'ended');
    if (sample && this.admission.limit?.wasStalled(sample, cause)) machine.release(permit);
    else machine.fail(permit, cause);
  }

  ignore(permit: Permit): void {
    this.count('ignored');
    this.machine.release(permit);
  }

  // Operate

  /** With `concurrency`, calls are limited to that until the next action. */
  control(control: Control, concurrency?: number): void {
    this.admission.forcedLimit =
      concurrency === undefined
        ? undefined
        : new ForcedLimit(concurrency, this.services.environment);
    if (control === 'reset') {
      this.#retries?.refill();
      this.background?.reset();
      this.#hangDetector = undefined;
    }
    this.machine.control(control);
  }

  /** Follows new settings. `policy` is given where the old one's counts no longer hold. */
  reconfigure(policy: TripPolicy | undefined): void {
    if (policy) {
      this.machine.usePolicy(policy);
      this.admission.restart()?.end('the policy was changed');
    } else this.admission.update();
    if (policy) this.background?.restart();
    this.#bulkhead?.wake();
    this.machine.closeIfProven();
  }

  evict(): void {
    const reason = 'evicted by maxKeys';
    const { state, forced } = this.machine.phase;
    this.machine.stop();
    this.admission.restart()?.end(reason);
    if (state === 'closed' || forced) return;
    this.services.reporter.stateChanged(this.key, this.machine, state, reason);
  }

  // What the parts report

  findObserver(): FleetObserver | undefined {
    return this.listener.findObserver(this);
  }

  phaseChanged(previous: Phase, reason: string, recoveredAt: number | undefined): void {
    const { environment, reporter } = this.services;
    const { phase, policy } = this.machine;
    const isTripped = previous.state === 'closed' && phase.state === 'open' && !phase.forced;
    const advice = isTripped ? policy.advice?.() : undefined;
    const limiter = this.admission.begin(recoveredAt);
    if (phase.state === 'open') this.#bulkhead?.turnAllAway('open');
    this.background?.phaseChanged(previous);
    this.listener.changed(this, previous);
    // Last, because subscribers and the logger may call back in.
    environment.events.withoutInterruption(() => {
      if (phase.state !== previous.state || phase.forced !== previous.forced) {
        reporter.stateChanged(this.key, this.machine, previous.state, reason);
      }
      limiter?.end(phase.state === 'open' ? 'the circuit is open' : reason);
    });
    if (advice !== undefined) reporter.adviseOnce(advice, 'policy');
  }

  limitChanged(limit: CircuitLimit | undefined, reason?: string): void {
    this.listener.changed(this);
    this.services.reporter.limitChanged(this.key, limit, reason);
  }

  allPass(): void {
    this.listener.allPass(this);
  }

  private checkForHang(): void {
    const hang = this.admission.limit?.checkForHang();
    if (hang !== undefined) this.machine.trip(this.machine.phase, hang);
  }

  /** A limit times the call until it stops. */
  private startSample(permit: Permit): Permit {
    const { limit } = this.admission;
    if (limit === undefined) return permit;
    permit.sample = limit.start();
    this.services.eventLoop.callStarted();
    return permit;
  }
}
