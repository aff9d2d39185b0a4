import { filter, map, Observable, throwError } from 'rxjs';
import type { Breaker } from '../circuit/breaker.js';
import { readKey } from '../circuit/key-table.js';
import { takeSnapshot } from '../circuit/snapshot.js';
import type { CircuitSnapshot, CircuitState } from '../circuit/state.js';
import type { StateMachine } from '../circuit/state-machine.js';
import { CircuitConfigError } from '../errors/config-error.js';
import { circuitLabel, show } from '../errors/text.js';
import type { CircuitOptionsInput } from '../options/circuit-options.js';
import { isUnset, type Place } from '../options/fields.js';
import { type CircuitOptionsInForce, optionsInForce } from '../options/in-force.js';
import { readDiscard } from '../options/method-options.js';
import { RetryReader, type RetrySettings } from '../options/retry-options.js';
import { Call } from './call.js';
import { asSignal } from './call-signal.js';
import { type CallContext, type CallOptions, Circuit } from './circuit.js';
import { perSubscription } from './kinds/observable.js';
import { attemptAsPromise } from './kinds/promise.js';
import { type Plan, workPlan } from './plan.js';

/** Holds a key rather than its machine, so that it stays right when the key is evicted. */
export class CircuitHandle extends Circuit {
  readonly name: string;
  // Truly private: a circuit injected into a service must not drag the application into its JSON.
  readonly #breaker: Breaker;
  readonly #key: string | undefined;
  #retryReader: RetryReader | undefined;
  #discardPlace: Place | undefined;

  constructor(breaker: Breaker, key?: string) {
    super();
    this.name = breaker.name;
    this.#breaker = breaker;
    this.#key = key;
  }

  /** For the guards of HTTP clients. `user` names the function that was given the circuit. */
  static insideOf(circuit: unknown, user: string): { breaker: Breaker; key: string | undefined } {
    if (circuit instanceof CircuitHandle) return { breaker: circuit.#breaker, key: circuit.#key };
    throw new CircuitConfigError(
      `${user}: the circuit is ${show(circuit)}. Give one from @InjectCircuit(), registry.get() or createCircuit().`,
    );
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

  override get options(): CircuitOptionsInForce {
    return optionsInForce(this.#breaker.settings);
  }

  snapshot(): CircuitSnapshot {
    return takeSnapshot(this.#machine());
  }

  execute<T>(work: (context: CallContext) => T, options?: CallOptions): Promise<Awaited<T>> {
    const start = (context: CallContext): unknown => Promise.resolve(work(context));
    let call: Call;
    try {
      call = this.#call(work, start, options, attemptAsPromise);
    } catch (mistake) {
      return Promise.reject(mistake);
    }
    return attemptAsPromise(call) as Promise<Awaited<T>>;
  }

  observe<T>(
    work: (context: CallContext) => Observable<T> | PromiseLike<T>,
    options?: CallOptions,
  ): Observable<T> {
    try {
      return perSubscription(this.#call(work, work, options, perSubscription)) as Observable<T>;
    } catch (mistake) {
      return throwError(() => mistake);
    }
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

  configure(options: CircuitOptionsInput): void {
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

  /** Throws on misuse, which must not count against the dependency. */
  #call(
    work: unknown,
    start: (context: CallContext) => unknown,
    options: CallOptions | undefined,
    attempt: Plan['attempt'],
  ): Call {
    const signal: unknown = options?.signal ?? undefined;
    if (typeof work !== 'function') {
      throw this.#misuse(`the work is ${show(work)}. Give a function that starts it.`);
    }
    if (signal !== undefined && !asSignal(signal)) {
      throw this.#misuse(`signal is ${show(signal)}. Give an AbortSignal.`);
    }
    const retry = isUnset(options?.retry) ? undefined : this.#readRetry(options?.retry);
    const discard = isUnset(options?.discard) ? undefined : this.#readDiscard(options?.discard);
    const plan = workPlan(this.#breaker, this.#key, start, { retry, discard }, attempt);
    return new Call(plan, undefined, [signal]);
  }

  #readRetry(given: unknown): RetrySettings | undefined {
    this.#retryReader ??= new RetryReader({ owner: circuitLabel(this.name), option: 'retry' });
    return this.#retryReader.read(given);
  }

  #readDiscard(given: unknown): Plan['discard'] {
    this.#discardPlace ??= { owner: circuitLabel(this.name), option: 'discard' };
    return readDiscard(given, this.#discardPlace);
  }

  #misuse(problem: string): CircuitConfigError {
    return new CircuitConfigError(`${circuitLabel(this.name)}: ${problem}`);
  }

  #refuseOnKey(method: string): void {
    if (this.#key === undefined) return;
    throw new CircuitConfigError(
      `${circuitLabel(this.name, this.#key)}: ${method}() belongs to the whole circuit. Call it there.`,
    );
  }
}
