import { filter, map, Observable, throwError } from 'rxjs';
import type { Breaker } from '../circuit/breaker.js';
import { readKey } from '../circuit/key-table.js';
import { takeSnapshot } from '../circuit/snapshot.js';
import type { CircuitSnapshot, CircuitState } from '../circuit/state.js';
import type { StateMachine } from '../circuit/state-machine.js';
import { CircuitConfigError } from '../errors/config-error.js';
import { circuitLabel, show } from '../errors/text.js';
import type { CircuitOptions } from '../options/circuit-options.js';
import { Call } from './call.js';
import { asSignal } from './call-signal.js';
import { type CallContext, type CallOptions, Circuit } from './circuit.js';
import { perSubscription } from './kinds/observable.js';
import { promise } from './kinds/promise.js';
import { workPlan } from './plan.js';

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
    const call = this.#call((context) => Promise.resolve(work(context)), options);
    const answer =
      call.admit() && call.run()
        ? promise.follow(call, call.result as Promise<unknown>)
        : promise.fail(call);
    return answer as Promise<Awaited<T>>;
  }

  observe<T>(
    work: (context: CallContext) => Observable<T> | PromiseLike<T>,
    options?: CallOptions,
  ): Observable<T> {
    const mistake = this.#mistakeIn(work, options);
    if (mistake) return throwError(() => mistake);
    return perSubscription(this.#call(work, options)) as Observable<T>;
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
    return machine.handle(() => new CircuitHandle(this.#breaker, machine.key)) as Circuit;
  }

  #machine(): StateMachine {
    return this.#breaker.machine(this.#key);
  }

  #call(work: (context: CallContext) => unknown, options: CallOptions | undefined): Call {
    return new Call(workPlan(this.#breaker, this.#key, work), undefined, [options?.signal]);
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
