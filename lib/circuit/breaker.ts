import { circuitLabel } from '../errors/text.js';
import { amendLayer, type Layer } from '../options/layer.js';
import { checkQueue, resolveSettings, type Settings } from '../options/settings.js';
import { warningOfIdleOptions, warningOfNoTimeout } from '../options/warnings.js';
import type { CallMeter } from './call-meter.js';
import type { Environment } from './environment.js';
import { Callbacks } from './events/callbacks.js';
import { Reporter } from './events/reporter.js';
import { KeyTable } from './key-table.js';
import { Partition, type PartitionListener, type Services } from './partition.js';
import { type Control, forcedBy, type Phase } from './phase.js';
import { countsAlike, policyFactory } from './policies/create-policy.js';
import type { TripPolicy } from './policies/trip-policy.js';
import type { CircuitSnapshot } from './state.js';
import type { FleetObserver } from './state-machine.js';
import { EventLoopClock } from './time/event-loop-clock.js';
import { TimerQueues } from './time/timer-queue.js';

/** What one partition tells its fleet and asks of it. Nothing here waits or throws. */
export interface FleetLink extends FleetObserver {
  controlled(control: Control): void;
}

/** One circuit's membership of a fleet. */
export interface Sharing {
  readonly status: NonNullable<CircuitSnapshot['store']>;
  /** Links are made on first need, so that healthy keys cost the fleet nothing. */
  link(partition: Partition): FleetLink;
  /** The partition was evicted. */
  unlink(partition: Partition): void;
}

export interface BreakerListener {
  reconfigured?(): void;
  /** The partition has ceased to hold any call back. */
  allPass?(partition: Partition): void;
}

/** One named circuit: its settings, its own partition, and those of its keys. */
export class Breaker implements PartitionListener {
  readonly root: Partition;
  readonly reporter: Reporter;
  readonly callbacks: Callbacks;
  readonly timers: TimerQueues;
  readonly eventLoop: EventLoopClock;
  /**
   * Those that have gone through the circuit's stage, and the open streams among them. Any other that
   * has a time limit has a timer.
   */
  readonly calls = { inFlight: 0, streaming: 0 };
  /** Set only by a dashboard. */
  meter: CallMeter | undefined = undefined;
  readonly #config: { settings: Settings };
  readonly #services: Services;
  readonly #listeners: BreakerListener[] = [];
  #layers: { readonly own: Layer; readonly defaults: Layer };
  #createPolicy: () => TripPolicy;
  #keys: KeyTable | undefined = undefined;
  #sharing: Sharing | undefined = undefined;
  #isRetried = false;

  constructor(
    readonly name: string,
    readonly environment: Environment,
    own: Layer,
    defaults: Layer,
  ) {
    checkQueue(own, {}, defaults, circuitLabel(name));
    const config = { settings: resolveSettings(own, defaults, circuitLabel(name)) };
    const reporter = (this.reporter = new Reporter(name, config, environment));
    const callbacks = (this.callbacks = new Callbacks(reporter));
    const isBusy = (): boolean => this.calls.inFlight > 0 || this.timers.isArmed;
    const eventLoop = (this.eventLoop = new EventLoopClock(config, environment, isBusy));
    this.timers = new TimerQueues(environment);
    this.#config = config;
    this.#layers = { own, defaults };
    this.#services = { config, environment, eventLoop, callbacks, reporter };
    this.#createPolicy = policyFactory(config.settings, circuitLabel(name), this.#services);
    this.root = new Partition(undefined, undefined, this.#createPolicy(), this.#services, this);
  }

  get settings(): Settings {
    return this.#config.settings;
  }

  /** The options that were given for this circuit itself. */
  get own(): Layer {
    return this.#layers.own;
  }

  get keys(): KeyTable | undefined {
    return this.#keys;
  }

  get sharing(): Sharing | undefined {
    return this.#sharing;
  }

  /** Some caller has asked for retries, so operators are shown them. */
  get isRetried(): boolean {
    return this.#isRetried;
  }

  noteRetried(): void {
    this.#isRetried = true;
  }

  /** For when all its options are in. */
  checkOptions(): void {
    const { own, defaults } = this.#layers;
    const noTimeout = warningOfNoTimeout(own, defaults);
    if (noTimeout !== undefined) this.reporter.adviseOnce(noTimeout, 'timeout');
    const idle = warningOfIdleOptions(own, this.settings);
    if (idle !== undefined) this.reporter.adviseOnce(idle, 'policy');
  }

  joinFleet(sharing: Sharing | undefined): void {
    this.#sharing = sharing;
  }

  listen(listener: BreakerListener): void {
    this.#listeners.push(listener);
  }

  now(): number {
    return this.environment.now();
  }

  /** The key's partition, made if need be, or the circuit's own for no key. */
  partition(key: string | undefined): Partition {
    if (key === undefined) return this.root;
    return this.#keys?.use(key) ?? this.addKey(key);
  }

  partitions(): Partition[] {
    return [this.root, ...(this.#keys?.partitions() ?? [])];
  }

  /** An operator's action on this instance, which the fleet then follows. */
  command(partition: Partition, control: Control): void {
    if (!this.mayControl(partition, control)) return;
    this.#sharing?.link(partition).controlled(control);
    this.applyControl(partition, control);
  }

  /** A key follows its forced circuit, so an action on the key gets a warning instead. */
  mayControl(partition: Partition, action: string): boolean {
    if (partition === this.root || !this.root.machine.phase.forced) return true;
    const label = circuitLabel(this.name, partition.key);
    this.environment.log.write(
      'warn',
      `${label}: ${action} has no effect while the whole circuit is forced`,
    );
    return false;
  }

  applyControl(partition: Partition, control: Control, concurrency?: number): void {
    this.environment.events.withoutInterruption(() => {
      partition.control(control, concurrency);
      if (partition !== this.root) return;
      for (const keyed of this.#keys?.partitions() ?? []) keyed.control(control, concurrency);
    });
  }

  configure(changes: unknown): void {
    this.setLayers({ own: amendLayer(this.#layers.own, changes, circuitLabel(this.name)) });
  }

  /** If the result is invalid, this throws and nothing changes. */
  setLayers(layers: { own?: Layer; defaults?: Layer }): void {
    const { own, defaults } = { ...this.#layers, ...layers };
    const label = circuitLabel(this.name);
    checkQueue(own, this.#layers.own, defaults, label);
    const settings = resolveSettings(own, defaults, label);
    const keepsCounts = countsAlike(settings, this.settings);
    if (!keepsCounts) this.#createPolicy = policyFactory(settings, label, this.#services);
    this.#layers = { own, defaults };
    this.#config.settings = settings;
    this.environment.events.withoutInterruption(() => {
      this.evictDownTo(settings.maxKeys);
      for (const partition of this.partitions()) {
        partition.reconfigure(keepsCounts ? undefined : this.#createPolicy());
      }
      for (const listener of this.#listeners) listener.reconfigured?.();
    });
  }

  findObserver(partition: Partition): FleetObserver | undefined {
    return this.#sharing?.link(partition);
  }

  changed(partition: Partition, previous?: Phase): void {
    this.#keys?.refile(partition, previous?.state, !this.root.machine.phase.forced);
  }

  allPass(partition: Partition): void {
    for (const listener of this.#listeners) listener.allPass?.(partition);
  }

  private addKey(given: string): Partition {
    // V8 keeps a slice of a string as a pointer into the whole, which may be a large message.
    const key = structuredClone(given);
    const keys = (this.#keys ??= new KeyTable());
    const partition = new Partition(key, this.root, this.#createPolicy(), this.#services, this);
    this.environment.events.withoutInterruption(() => {
      this.evictDownTo(this.settings.maxKeys - 1);
      keys.add(partition);
      const inherited = forcedBy(this.root.machine.phase);
      const { forcedLimit } = this.root.admission;
      if (inherited !== undefined) partition.control(inherited);
      else if (forcedLimit) partition.control('reset', forcedLimit.concurrency);
    });
    return partition;
  }

  private evictDownTo(size: number): void {
    while (this.#keys !== undefined && this.#keys.size > size) {
      const partition = this.#keys.evict();
      if (partition === undefined) return;
      this.#sharing?.unlink(partition);
      partition.evict();
    }
  }
}
