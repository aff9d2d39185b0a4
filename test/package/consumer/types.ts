// What the types must accept and refuse. It is compiled, never run.
import { Readable } from 'node:stream';
import {
  checked,
  type Circuit,
  CircuitBreaker,
  type CircuitOptionsInForce,
  type CircuitRegistry,
  CircuitSignal,
  createCircuit,
} from 'nestjs-circuit-breaker';
import { EMPTY, Observable, of } from 'rxjs';

export function options(registry: CircuitRegistry, injected: Circuit<true>, own: Circuit) {
  const all: CircuitOptionsInForce[] = [
    createCircuit().options,
    { ...createCircuit().for('key').options },
    registry.get('rates').options,
    registry.all()[0].options,
    injected.options,
  ];
  // @ts-expect-error -- a circuit of the user's own may have none
  all.push(own.options);
  // @ts-expect-error -- they are still typed
  all.push(registry.get('rates').options.timout);
  return [all, registry.get('rates').options.timeout];
}

/** As a program written against 0.2.0 may declare it. */
type OwnCircuit = Omit<Circuit, 'options'> & { options: CircuitOptionsInForce | undefined };

export const fakeRegistry = (own: OwnCircuit): Pick<CircuitRegistry, 'get' | 'all'> => ({
  get: () => own,
  all: () => [own],
});

export class Accepted {
  @CircuitBreaker({ timeout: '1s', fallback: checked('lastKnown') })
  async rate(currency: string, @CircuitSignal() signal?: AbortSignal): Promise<number> {
    return signal ? currency.length : 0;
  }

  @CircuitBreaker('rates', { fallback: checked('lastKnown') })
  sync(currency: string): number {
    return currency.length;
  }

  @CircuitBreaker('rates', { fallback: checked('lastKnown') })
  stream(currency: string): Observable<number> {
    return of(currency.length);
  }

  @CircuitBreaker('rates', { fallback: checked('noRates') })
  async *generator(): AsyncGenerator<number> {
    yield 1;
  }

  @CircuitBreaker('rates', { fallback: checked(() => EMPTY) })
  empty(): Observable<string[]> {
    return EMPTY;
  }

  @CircuitBreaker('rates', { fallback: checked(async (error: Error, id: string) => [id]) })
  async list(id: string): Promise<string[] | undefined> {
    return [id];
  }

  @CircuitBreaker('rates', { fallback: checked((error) => Promise.reject(error)) })
  async rethrows(): Promise<void> {}

  @CircuitBreaker('rates', { fallback: checked(() => null) })
  async nullable(): Promise<{ id: string } | null> {
    return null;
  }

  @CircuitBreaker('rates', { fallback: checked(() => Readable.from([])) })
  download(): Readable {
    return Readable.from([]);
  }

  @CircuitBreaker('rates', {
    fallback: checked(function (this: Accepted, error: unknown) {
      return this.lastKnown(error, 'USD');
    }),
  })
  async usd(): Promise<number> {
    return 1;
  }

  @CircuitBreaker('rates', { fallback: checked(() => 'unknown') })
  async status(): Promise<'up' | 'unknown'> {
    return 'up';
  }

  @CircuitBreaker('rates', {
    fallback: checked(async () => ({ stale: true, from: [{ kind: 'cache' }], range: [0, 1] })),
  })
  async quote(): Promise<{ stale: true; from: { kind: 'cache' }[]; range: [number, 1] }> {
    return { stale: true, from: [], range: [0, 1] };
  }

  @CircuitBreaker('rates', { fallback: checked(() => of('unknown')) })
  statuses(): Observable<'up' | 'unknown'> {
    return of('up');
  }

  @CircuitBreaker('rates', { fallback: checked(() => ['EUR']) })
  async currencies(): Promise<string[]> {
    return [];
  }

  @CircuitBreaker('rates', { fallback: checked((): unknown => JSON.parse('1')) })
  async anything(): Promise<unknown> {
    return 1;
  }

  @CircuitBreaker('rates', { fallback: checked((error: RangeError & { code: 7 }) => error.code) })
  async send(): Promise<void> {}

  // The unchecked forms take any function.
  @CircuitBreaker('rates', { fallback: 'lastKnown' })
  async unchecked(id: number): Promise<string> {
    return String(id);
  }

  noRates(): Observable<number> {
    return EMPTY;
  }

  lastKnown(error: unknown, currency: string): number {
    return currency.length;
  }
}

export class Refused {
  // @ts-expect-error -- no such method
  @CircuitBreaker({ fallback: checked('lastKnwon') })
  async misspelt(currency: string): Promise<number> {
    return currency.length;
  }

  // @ts-expect-error -- it answers with a number
  @CircuitBreaker({ fallback: checked('lastKnown') })
  async text(currency: string): Promise<string> {
    return currency;
  }

  // @ts-expect-error -- it takes a string
  @CircuitBreaker('rates', { fallback: checked('lastKnown') })
  async byId(id: number): Promise<number> {
    return id;
  }

  // @ts-expect-error -- it takes an argument that the method lacks
  @CircuitBreaker('rates', { fallback: checked('lastKnown') })
  async latest(): Promise<number> {
    return 1;
  }

  // @ts-expect-error -- a synchronous caller cannot await
  @CircuitBreaker('rates', { fallback: checked(async () => 1) })
  sync(): number {
    return 1;
  }

  // @ts-expect-error -- an array is one value of a stream
  @CircuitBreaker('rates', { fallback: checked(() => [1]) })
  stream(): Observable<number> {
    return of(1);
  }

  // @ts-expect-error -- the promise would give the stream's last value, and not the stream
  @CircuitBreaker('rates', { fallback: checked(() => of(1)) })
  async promisedStream(): Promise<Observable<number>> {
    return of(1);
  }

  // @ts-expect-error -- the caller is owed a Node stream
  @CircuitBreaker('rates', { fallback: checked(() => 'text') })
  download(): Readable {
    return Readable.from([]);
  }

  // @ts-expect-error -- the error comes before the arguments
  @CircuitBreaker('rates', { fallback: checked((id: string, count: number) => count) })
  async count(id: string, count: number): Promise<number> {
    return count;
  }

  // @ts-expect-error -- a parameter without a type does not pass for any
  @CircuitBreaker('rates', { fallback: checked((_, id) => [id]) })
  async untyped(id: number): Promise<string[]> {
    return [String(id)];
  }

  // @ts-expect-error -- its first parameter gets the error
  @CircuitBreaker('rates', { fallback: checked((id: string) => id) })
  async name(id: string): Promise<string> {
    return id;
  }

  // @ts-expect-error -- and so does a named method's
  @CircuitBreaker('rates', { fallback: checked('name') })
  async alias(id: string): Promise<string> {
    return id;
  }

  // @ts-expect-error -- it is not one of the method's answers
  @CircuitBreaker('rates', { fallback: checked(() => 'down') })
  async status(): Promise<'up' | 'unknown'> {
    return 'up';
  }

  // @ts-expect-error -- it is written for another class
  @CircuitBreaker('rates', {
    fallback: checked(function (this: Accepted) {
      return this.sync('USD');
    }),
  })
  async usd(): Promise<number> {
    return 1;
  }

  lastKnown(error: unknown, currency: string): number {
    return currency.length;
  }
}

// @ts-expect-error -- a class has no one method to check against
@CircuitBreaker({ fallback: checked('none') })
export class Whole {
  none(): undefined {
    return undefined;
  }
}
