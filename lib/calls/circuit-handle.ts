import { filter, map, Observable } from 'rxjs';
import type { Breaker } from '../circuit/breaker.js';
import { readKey } from '../circuit/key-table.js';
import type { Partition } from '../circuit/partition.js';
import { takeSnapshot } from '../circuit/snapshot.js';
import type { CircuitSnapshot, CircuitState } from '../circuit/state.js';
import { CircuitConfigError } from '../errors/config-error.js';
import { circuitLabel, show } from '../errors/text.js';
import type { CircuitOptionsInput } from '../options/circuit-options.js';
import { type CircuitOptionsInForce, optionsInForce } from '../options/in-force.js';
import { type CallContext, type CallOptions, Circuit } from './circuit.js';
import { WorkGuard } from './work-guard.js';

/** Holds a key rather than its partition, so that it stays right when the key is evicted. */
export class CircuitHandle extends Circuit<true> {
  readonly name: string;
  // Truly private: a circuit injected into a service must not drag the application into its JSON.
  readonly #breaker: Breaker;
  readonly #key: string | undefined;
  readonly #work: WorkGuard;

  constructor(breaker: Breaker, key?: string, work = new WorkGuard(breaker)) {
    super();
    this.name = breaker.name;
    this.#breaker = breaker;
    this.#key = key;
    this.#work = work;
  }

  /** For functions that take a circuit. `user` names the function that was given the circuit. */
  static insideOf(circuit: unknown, user: string): { breaker: Breaker; key: string | undefined } {
    if (circuit instanceof CircuitHandle) return { breaker: circuit.#breaker, key: circuit.#key };
    throw new CircuitConfigError(
      `${user}: the circuit is ${show(circuit)}. Give one from @InjectCircuit(), registry.get() or createCircuit().`,
    );
  }

  get state(): CircuitState {
    return this.#partition().machine.current().state;
  }

  get state$(): Observable<CircuitState> {
    const { events } = this.#breaker.environment;
    const changes = events.stream(['state-change']).pipe(
      filter(({ name, key }) => name === this.name && key === this.#key),
      map(({ to }) => to),
    );
    return events.safe(
      new Observable((subscriber) => {
        events.withoutInterruption(() => {
          const { state } = this;
          if (this.#breaker.environment.closed) subscriber.next(state);
          changes.subscribe(subscriber);
          subscriber.next(state);
        });
      }),
    );
  }

  override get options(): CircuitOptionsInForce {
    return optionsInForce(this.#breaker.settings);
  }

  snapshot(): CircuitSnapshot {
    return takeSnapshot(this.#breaker, this.#partition());
  }

  execute<T>(work: (context: CallContext) => T, options?: CallOptions): Promise<Awaited<T>> {
    return this.#work.execute(this.#key, work, options) as Promise<Awaited<T>>;
  }

  observe<T>(
    work: (context: CallContext) => Observable<T> | PromiseLike<T>,
    options?: CallOptions,
  ): Observable<T> {
    return this.#work.observe(this.#key, work, options) as Observable<T>;
  }

  forceOpen(): void {
    this.#breaker.command(this.#partition(), 'force-open');
  }

  forceClosed(): void {
    this.#breaker.command(this.#partition(), 'force-closed');
  }

  reset(): void {
    this.#breaker.command(this.#partition(), 'reset');
  }

  configure(options: CircuitOptionsInput): void {
    this.#refuseOnKey('configure');
    this.#breaker.configure(options);
  }

  for(key: string | number): Circuit<true> {
    this.#refuseOnKey('for');
    const partition = this.#breaker.partition(readKey(key, this.name));
    return (partition.handle ??= new CircuitHandle(
      this.#breaker,
      partition.key,
      this.#work,
    )) as Circuit<true>;
  }

  #partition(): Partition {
    return this.#breaker.partition(this.#key);
  }

  #refuseOnKey(method: string): void {
    if (this.#key === undefined) return;
    throw new CircuitConfigError(
      `${circuitLabel(this.name, this.#key)}: ${method}() belongs to the whole circuit. Call it there.`,
    );
  }
}
