/** Hears of each `await` and `then`, in the async context of the code that does it. */
export interface AwaitListener {
  awaited(): void;
}

const listeners = new WeakMap<object, AwaitListener>();

// `await` calls no `then` of a native promise, but it does read its `constructor`, as `then` does.
// A getter on the promise itself would turn off V8's short cuts for every promise of the process.
export const WATCHED_PROMISE = Object.create(Promise.prototype, {
  constructor: {
    get(this: object): PromiseConstructor {
      listeners.get(this)?.awaited();
      return Promise;
    },
  },
  then: {
    writable: true,
    value(this: Promise<unknown>, ...handlers: Parameters<Promise<unknown>['then']>) {
      const derived = Promise.prototype.then.apply(this, handlers);
      const listener = listeners.get(this);
      return listener ? watchAwaits(derived, listener) : derived;
    },
  },
}) as object;

/** Also for the promises that `then`, `catch` and `finally` make of it. It must be one of our own. */
export function watchAwaits<T>(promise: Promise<T>, listener: AwaitListener): Promise<T> {
  listeners.set(promise, listener);
  return Object.setPrototypeOf(promise, WATCHED_PROMISE) as Promise<T>;
}
