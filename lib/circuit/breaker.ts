import { isRefusal } from '../errors/call-errors.js';
import { circuitLabel } from '../errors/text.js';
import { amendLayer, type Layer } from '../options/layer.js';
import type { CustomPolicy } from '../options/policy.js';
import { checkQueue, resolveSettings, type Settings } from '../options/settings.js';
import { Pulse } from './adaptive/pulse.js';
import { Deadlines } from './deadlines.js';
import type { Environment } from './environment.js';
import { Reporter } from './events/reporter.js';
import { isDependencyFailure } from './failures/is-dependency-failure.js';
import { KeyTable } from './key-table.js';
import { Nesting } from './nesting/nesting.js';
import { type Control, forcedBy, type Phase } from './phase.js';
import { countsAlike, tryPolicyFactory } from './policies/trip-policy.js';
import type { Sharing } from './sharing.js';
import type { CircuitLimit } from './state.js';
import { StateMachine } from './state-machine.js';
import { isStrayPromise } from './stray-promise.js';

/** One named circuit: its settings, its own state machine, and those of its keys. */
export class Breaker {
  settings: Settings;
  sparePolicy: CustomPolicy | undefined;
  readonly root: StateMachine;
  readonly reporter: Reporter;
  readonly nesting = new Nesting();
  readonly pulse = new Pulse(this);
  keys: KeyTable | undefined = undefined;
  sharing: Sharing | undefined = undefined;
  /** The calls that wait for a slot, those of all keys included. */
  queued = 0;
  /** Some caller has asked for retries, so operators are shown them. */
  isRetried = false;
  onReconfigured: (() => void) | undefined = undefined;
  /** One for each length of wait: calls may have started before `timeout` was changed. */
  private deadlines: Deadlines[] = [];

  constructor(
    readonly name: string,
    readonly environment: Environment,
    public own: Layer,
    private defaults: Layer,
  ) {
    checkQueue(own, {}, defaults, circuitLabel(name));
    this.settings = resolveSettings(own, defaults, circuitLabel(name));
    this.sparePolicy = tryPolicyFactory(this.settings, circuitLabel(name));
    this.reporter = new Reporter(name, environment);
    this.root = new StateMachine(this);
  }

  now(): number {
    return this.environment.scheduler.now();
  }

  /** The key's machine, made if need be, or the circuit's own for no key. */
  machine(key: string | undefined): StateMachine {
    if (key === undefined) return this.root;
    return this.keys?.use(key) ?? this.addKey(key);
  }

  isFailure(error: unknown): boolean {
    const { isFailure } = this.settings;
    // A circuit's refusal of its own inner call is no evidence, whatever the user's rule says.
    if (isFailure && isRefusal(error) && error.circuit === this.name) return false;
    return (isFailure && this.ask('isFailure', isFailure, error)) ?? isDependencyFailure(error);
  }

  isFailureResult(value: unknown): boolean {
    const { isFailureResult } = this.settings;
    return (isFailureResult && this.ask('isFailureResult', isFailureResult, value)) ?? false;
  }

  /** Whether the user's rule for repeating a call says yes. One that throws or gives a promise does not. */
  permits(option: string, rule: () => unknown): boolean {
    return this.ask(option, rule, undefined, false) ?? false;
  }

  callbackThrew(option: string, error: unknown): void {
    this.reporter.callbackThrew(option, error);
  }

  /** Whether the user's function behind an option gave a promise, which is logged and not used. */
  gavePromise(option: string, answer: unknown): boolean {
    if (!isStrayPromise(answer)) return false;
    this.reporter.mistake(
      `${option} returned a promise, which is not used. Its answer is needed at once: return it directly.`,
    );
    return true;
  }

  /** `isAwaited`: a caller is waiting for these deadlines, so they keep the process alive. */
  deadlinesFor(timeout: number, isAwaited: boolean): Deadlines {
    for (const deadlines of this.deadlines) {
      if (deadlines.timeout === timeout && deadlines.isAwaited === isAwaited) return deadlines;
    }
    const deadlines = new Deadlines(this.environment, timeout, isAwaited);
    this.deadlines = [...this.deadlines.filter(({ isIdle }) => !isIdle), deadlines];
    return deadlines;
  }

  /** An operator's action on this instance, which the fleet then follows. */
  command(machine: StateMachine, control: Control): void {
    if (machine !== this.root && this.root.phase.forced) {
      const label = circuitLabel(this.name, machine.key);
      this.environment.log.write(
        'warn',
        `${label}: ${control} has no effect while the whole circuit is forced`,
      );
      return;
    }
    machine.fleet()?.controlled(control);
    this.applyControl(machine, control);
  }

  applyControl(machine: StateMachine, control: Control): void {
    this.environment.events.withoutInterruption(() => {
      machine.control(control);
      if (machine !== this.root) return;
      for (const keyed of this.keys?.machines() ?? []) keyed.control(control);
    });
  }

  configure(changes: unknown): void {
    this.setLayers(amendLayer(this.own, changes, circuitLabel(this.name)), this.defaults);
  }

  setLayers(own: Layer, defaults: Layer): void {
    checkQueue(own, this.own, defaults, circuitLabel(this.name));
    const settings = resolveSettings(own, defaults, circuitLabel(this.name));
    const keepCounts = countsAlike(settings, this.settings);
    if (!keepCounts) this.sparePolicy = tryPolicyFactory(settings, circuitLabel(this.name));
    [this.own, this.defaults, this.settings] = [own, defaults, settings];
    this.environment.events.withoutInterruption(() => {
      this.evictDownTo(settings.maxKeys);
      for (const machine of this.machines()) machine.reconfigure(keepCounts);
      this.onReconfigured?.();
    });
  }

  phaseChanged(machine: StateMachine, previous: Phase, reason: string): void {
    const { key, phase } = machine;
    if (key !== undefined) {
      this.keys?.refile(key, previous.state, phase.forced && !this.root.phase.forced);
    }
    if (phase.state !== previous.state || phase.forced !== previous.forced) {
      this.reporter.stateChanged(machine, previous.state, reason);
    }
  }

  /** An adaptive limit began to refuse calls, or ceased to for `reason`. */
  limitChanged(machine: StateMachine, limit: CircuitLimit | undefined, reason?: string): void {
    if (machine.key !== undefined && machine.adaptive?.limit) this.keys?.limited.add(machine);
    else this.keys?.limited.delete(machine);
    this.reporter.limitChanged(machine, limit, reason);
  }

  machines(): StateMachine[] {
    return [this.root, ...(this.keys?.machines() ?? [])];
  }

  cancelTimers(): void {
    for (const holder of [...this.machines(), ...this.deadlines, this.pulse]) holder.cancelTimer();
  }

  private ask(
    option: string,
    predicate: (subject: unknown) => unknown,
    subject: unknown,
    ifItThrows = true,
  ): boolean | undefined {
    try {
      const answer = predicate(subject);
      return this.gavePromise(option, answer) ? undefined : Boolean(answer);
    } catch (error) {
      this.callbackThrew(option, error);
      return ifItThrows;
    }
  }

  private addKey(given: string): StateMachine {
    // V8 keeps a slice of a string as a pointer into the whole, which may be a large message.
    const key = structuredClone(given);
    const keys = (this.keys ??= new KeyTable());
    const machine = new StateMachine(this, key, this.root);
    this.environment.events.withoutInterruption(() => {
      this.evictDownTo(this.settings.maxKeys - 1);
      keys.add(key, machine);
      const inherited = forcedBy(this.root.phase);
      if (inherited !== undefined) machine.control(inherited);
    });
    return machine;
  }

  private evictDownTo(size: number): void {
    while (this.keys !== undefined && this.keys.size > size) {
      const machine = this.keys.evict();
      if (machine === undefined) return;
      const { state, forced } = machine.phase;
      this.sharing?.unlink(machine);
      machine.retire();
      if (state !== 'closed' && !forced) {
        this.reporter.stateChanged(machine, state, 'evicted by maxKeys');
      }
    }
  }
}
