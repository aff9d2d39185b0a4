import { connectable, defer, firstValueFrom, from, isObservable, ReplaySubject } from 'rxjs';

/** As `ClientProxy.emit()` does. */
export function emit(work) {
  const event = connectable(defer(work), {
    connector: () => new ReplaySubject(),
    resetOnDisconnect: false,
  });
  event.connect();
  return event;
}

export const builder = (work) => ({
  filters: [] as unknown[],
  where(filter) {
    this.filters.push(filter);
    return this;
  },
  get not() {
    return this;
  },
  then: (onValue, onError) => work().then(onValue, onError),
});

// A fallback's plain value is what an async method's promise gives.
const last = (stream) => (isObservable(stream) ? firstValueFrom(stream) : stream);
async function only(iterable) {
  if (typeof iterable === 'string') return iterable;
  for await (const value of iterable) return value;
}
export const first = async (iterable) => (await iterable[Symbol.asyncIterator]().next()).value;
export async function* yielding(work) {
  yield await work();
}

/** Each way for a method of `methods()` to hand over what `work` promises, and for its caller to read it. */
export const WAYS: Record<string, (service, work) => PromiseLike<unknown>> = {
  'an async method': (service, work) => service.outer(work),
  'a promise': (service, work) => service.promise(work),
  'an untyped promise': (service, work) => service.untold(work).then(),
  'a cold Observable': (service, work) => last(service.observable(() => defer(work))),
  'from(promise)': (service, work) => last(service.observable(() => from(work()))),
  'a hot Observable': (service, work) => last(service.observable(() => emit(work))),
  'a promise of an Observable': (service, work) => service.outer(() => defer(work)).then(last),
  'a generator': (service, work) => only(service.generator(work)),
  'a promise of a generator': (service, work) => service.outer(() => yielding(work)).then(only),
  'a builder': async (service, work) => await service.untold(() => builder(work)),
};
