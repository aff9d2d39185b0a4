/** Hears of each `await` and `then`, in the async context of the code that does it. */
export interface AwaitListener {
  awaited(): void;
}

// A WeakMap of promises would double what a call costs, in the garbage collector.
const LISTENER = Symbol('awaits');

type Watched<T = unknown> = Promise<T> & { [LISTENER]?: AwaitListener };

// `await` calls no `then` of a native promise, but it does read its `constructor`, as `then` does.
// A getter on the promise itself would turn off V8's short cuts for every promise of the process.
export const WATCHED_PROMISE = Object.create(Promise.prototype, {
  constructor: {
    get(this: Watched): PromiseConstructor {
      this[LISTENER]?.awaited();
      return Promise;
    },
  },
  then: {
    writable: true,
    value(this: Watched, ...handlers: Parameters<Promise<unknown>['then']>) {
      const derived = Promise.prototype.then.apply(this, handlers);
      const listener = this[LISTENER];
      return listener ? watchAwaits(derived, listener) : derived;
    },
  },
}) as object;

/** Also for the promises that `then`, `catch` and `finally` make of it. It must be one of our own. */
export function watchAwaits<T>(promise: Watched<T>, listener: AwaitListener): Promise<T> {
  promise[LISTENER] = listener;
  return Object.setPrototypeOf(promise, WATCHED_PROMISE) as Promise<T>;
}
