import {
  EMPTY,
  firstValueFrom,
  NEVER,
  Observable,
  of,
  range,
  retry,
  Subject,
  take,
  takeUntil,
  tap,
  throwError,
} from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, circuitWith, collect, halfOpenCircuit } from '../support/circuit.js';

const none = { succeeded: 0, failed: 0, ignored: 0, refused: 0 };

describe('an Observable', () => {
  it('is admitted when subscribed, and holds nothing before', async () => {
    const { circuit, start } = await halfOpenCircuit();
    const work = vi.fn(() => of(1));
    const stream = circuit.observe(work);
    expect(start().admitted).toBe(true);
    expect(collect(stream).error.code).toBe('CIRCUIT_OPEN');
    expect(work).not.toHaveBeenCalled();
  });

  it('is one call for each subscription, so retry runs into the open circuit', () => {
    const { circuit } = circuitWith({ maxFails: 3 });
    const work = vi.fn(() => throwError(() => boom));
    expect(collect(circuit.observe(work).pipe(retry(5))).error.code).toBe('CIRCUIT_OPEN');
    expect(work).toHaveBeenCalledTimes(3);
    expect(circuit.snapshot().calls).toEqual({ ...none, failed: 3, refused: 3 });
  });

  it.each([
    ['completes', (source) => source.complete(), 'succeeded'],
    ['gives a value and completes', (source) => (source.next(1), source.complete()), 'succeeded'],
    ['gives a value and fails', (source) => (source.next(1), source.error(boom)), 'failed'],
    ['blames the caller', (source) => source.error({ status: 404 }), 'ignored'],
    [
      'is left after a value',
      (source, seen) => (source.next(1), seen.subscription.unsubscribe()),
      'succeeded',
    ],
    ['is left before any', (_, seen) => seen.subscription.unsubscribe(), 'ignored'],
  ])('that %s counts once', (_, play, outcome) => {
    const { circuit, start } = circuitWith({ maxConcurrent: 1 });
    const source = new Subject();
    play(source, collect(circuit.observe(() => source)));
    expect(circuit.snapshot().calls).toEqual({ ...none, [outcome]: 1 });
    expect(source.observed).toBe(false);
    expect([start().admitted, start().admitted]).toEqual([true, false]);
  });

  it('passes values, completion and errors through', async () => {
    const { circuit } = circuitWith();
    expect(collect(circuit.observe(() => of(1, 2)))).toMatchObject({
      values: [1, 2],
      completed: true,
    });
    expect(collect(circuit.observe(() => throwError(() => boom))).error).toBe(boom);
    expect(collect(circuit.observe(() => JSON.parse(''))).error).toBeInstanceOf(SyntaxError);
    expect(await firstValueFrom(circuit.observe(async () => 3))).toBe(3);
    expect(circuit.snapshot().calls).toEqual({ ...none, succeeded: 2, failed: 2 });
  });

  it('stops a synchronous source when the subscriber leaves', () => {
    const { circuit } = circuitWith();
    const produced = vi.fn();
    collect(circuit.observe(() => range(0, 1000).pipe(tap(produced))).pipe(take(2)));
    expect(produced).toHaveBeenCalledTimes(2);
    expect(circuit.snapshot().calls).toEqual({ ...none, succeeded: 1 });
  });

  it('leaves nothing behind when the subscriber goes while the work starts', () => {
    const { circuit, clock } = circuitWith({ timeout: 100 });
    const [stop, source] = [new Subject<void>(), new Subject()];
    collect(circuit.observe(() => (stop.next(), source)).pipe(takeUntil(stop)));
    expect([source.observed, clock.timers]).toEqual([false, 0]);
    expect(circuit.snapshot().calls).toEqual({ ...none, ignored: 1 });
  });

  it('succeeds as a probe at its first value, and keeps its slot of maxConcurrent', async () => {
    const { circuit, start } = await halfOpenCircuit({ maxConcurrent: 1 });
    const source = new Subject();
    const seen = collect(circuit.observe(() => source));
    source.next(1);
    expect(circuit.state).toBe('closed');
    expect((await start().result).code).toBe('CIRCUIT_BUSY');
    source.error(boom);
    expect(seen.error).toBe(boom);
    expect(circuit.snapshot()).toMatchObject({
      state: 'closed',
      calls: { succeeded: 1, failed: 1 },
    });
  });

  it('flows through an open circuit that only observes', () => {
    const { circuit } = circuitWith({ observeOnly: true });
    circuit.forceOpen();
    expect(collect(circuit.observe(() => of(1, 2)))).toMatchObject({
      values: [1, 2],
      completed: true,
    });
  });

  it('times out until its first value only', () => {
    const { circuit, clock } = circuitWith({ timeout: 100 });
    const [quiet, lively] = [new Subject(), new Subject()];
    const [first, second] = [quiet, lively].map((source) => collect(circuit.observe(() => source)));
    lively.next(1);
    clock.advance(1000);
    expect([first.error.code, quiet.observed]).toEqual(['CIRCUIT_TIMEOUT', false]);
    expect([second.error, lively.observed]).toEqual([undefined, true]);
  });

  it.each(['next', 'error', 'complete'])(
    'reports its timeout though the abort makes the source call %s',
    (method) => {
      const { circuit, clock } = circuitWith({ timeout: 100 });
      const seen = collect(
        circuit.observe(
          ({ signal }) =>
            new Observable((subscriber) =>
              signal.addEventListener('abort', () => subscriber[method](boom)),
            ),
        ),
      );
      clock.advance(100);
      expect(seen).toMatchObject({
        values: [],
        completed: false,
        error: { code: 'CIRCUIT_TIMEOUT' },
      });
    },
  );

  it('has its signal aborted when left before a value, not after', () => {
    const { circuit } = circuitWith();
    const signals: AbortSignal[] = [];
    for (const source of [NEVER, of(1, 2), EMPTY, throwError(() => boom)]) {
      collect(
        circuit.observe(({ signal }) => (signals.push(signal), source)).pipe(take(1)),
      ).subscription.unsubscribe();
    }
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, false, false, false]);
  });

  it('fails once at a value that isFailureResult names, and still delivers it', () => {
    const isFailureResult = vi.fn((value) => value === 'bad');
    const { circuit } = circuitWith({ isFailureResult });
    expect(collect(circuit.observe(() => of('good', 'bad', 'bad'))).values).toEqual([
      'good',
      'bad',
      'bad',
    ]);
    expect(circuit.snapshot().calls).toEqual({ ...none, failed: 1 });
    expect(isFailureResult).toHaveBeenCalledTimes(2);
  });

  it('is slow by its first value or an empty end, never by its length', () => {
    const { circuit, clock } = circuitWith({ slowCallDuration: 100 });
    const [long, late, empty] = [1, 2, 3].map(() => new Subject());
    for (const source of [long, late, empty]) collect(circuit.observe(() => source));
    long.next(1);
    clock.advance(101);
    for (const source of [long, late]) source.next(2);
    for (const source of [long, late, empty]) source.complete();
    expect(circuit.snapshot().calls).toEqual({ ...none, succeeded: 1, failed: 2 });
  });
});
