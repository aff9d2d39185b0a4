import { filter, map, Observable, throwError } from 'rxjs';
import type { Breaker } from '../circuit/breaker.js';
import { readKey } from '../circuit/key-table.js';
import { takeSnapshot } from '../circuit/snapshot.js';
import type { CircuitSnapshot, CircuitState } from '../circuit/state.js';
import type { StateMachine } from '../circuit/state-machine.js';
import { CircuitConfigError } from '../errors/config-error.js';
import { circuitLabel, show } from '../errors/text.js';
import type { CircuitOptions } from '../options/circuit-options.js';
import { asSignal } from './call-signal.js';
import { type CallContext, type CallOptions, Circuit } from './circuit.js';
import { callAsObservable } from './observable.js';
import { callAsPromise } from './promise.js';
import { WorkInvocation } from './work-invocation.js';

/** Holds a key rather than its machine, so that it stays right when the key is evicted. */
export class CircuitHandle extends Circuit {
  readonly name: string;
  // Truly private: a circuit injected into a service must not drag the application into its JSON.
  readonly #breaker: Breaker;
  readonly #key: string | undefined;

  constructor(breaker: Breaker, key?: string) {
    super();
    this.name = breaker.name;
    this.#breaker = breaker;
    this.#key = key;
  }

  get state(): CircuitState {
    return this.#machine().current().state;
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

  snapshot(): CircuitSnapshot {
    return takeSnapshot(this.#machine());
  }

  execute<T>(work: (context: CallContext) => T, options?: CallOptions): Promise<Awaited<T>> {
    const mistake = this.#mistakeIn(work, options);
    if (mistake) return Promise.reject(mistake);
    const invocation = new WorkInvocation(this.#breaker, this.#key, work, options?.signal);
    return callAsPromise(invocation) as Promise<Awaited<T>>;
  }

  observe<T>(
    work: (context: CallContext) => Observable<T> | PromiseLike<T>,
    options?: CallOptions,
  ): Observable<T> {
    const mistake = this.#mistakeIn(work, options);
    if (mistake) return throwError(() => mistake);
    const invocation = new WorkInvocation(this.#breaker, this.#key, work, options?.signal);
    return callAsObservable(invocation) as Observable<T>;
  }

  forceOpen(): void {
    this.#breaker.command(this.#machine(), 'force-open');
  }

  forceClosed(): void {
    this.#breaker.command(this.#machine(), 'force-closed');
  }

  reset(): void {
    this.#breaker.command(this.#machine(), 'reset');
  }

  configure(options: CircuitOptions): void {
    this.#refuseOnKey('configure');
    this.#breaker.configure(options);
  }

  for(key: string | number): Circuit {
    this.#refuseOnKey('for');
    const machine = this.#breaker.machine(readKey(key, this.name));
    return (machine.handle ??= new CircuitHandle(this.#breaker, machine.key)) as Circuit;
  }

  #machine(): StateMachine {
    return this.#breaker.machine(this.#key);
  }

  /** Misuse must not count against the dependency. */
  #mistakeIn(work: unknown, options: CallOptions | undefined): CircuitConfigError | undefined {
    const signal: unknown = options?.signal ?? undefined;
    let problem: string;
    if (typeof work !== 'function') {
      problem = `the work is ${show(work)}. Give a function that starts it.`;
    } else if (signal === undefined || asSignal(signal)) return undefined;
    else problem = `signal is ${show(signal)}. Give an AbortSignal.`;
    return new CircuitConfigError(`${circuitLabel(this.name)}: ${problem}`);
  }

  #refuseOnKey(method: string): void {
    if (this.#key === undefined) return;
    throw new CircuitConfigError(
      `${circuitLabel(this.name, this.#key)}: ${method}() belongs to the whole circuit. Call it there.`,
    );
  }
}
