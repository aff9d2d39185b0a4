import { PassThrough, Readable, Writable } from 'node:stream';
import { createCircuit } from 'nestjs-circuit-breaker';
import { concat, NEVER, Observable, of, Subject, throwError } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, collect, outcomeOf } from '../support/circuit.js';
import { timed } from '../support/deadlines.js';
import { none } from '../support/methods.js';
import { hang } from '../support/retrying.js';
import { settle } from '../support/time.js';

const STALLED = { code: 'CIRCUIT_TIMEOUT', timeoutMs: 100 };

/** Values that come after these gaps. */
async function* after(sleep, gaps: number[]) {
  for (const gap of gaps) yield await sleep(gap);
}

function observableOf(values: AsyncIterable<unknown>) {
  return new Observable((subscriber) => {
    void (async () => {
      for await (const value of values) subscriber.next(value);
      subscriber.complete();
    })();
  });
}

const iterate = (stream: Observable<unknown>) =>
  new ReadableStream({
    start: (queue) =>
      stream.subscribe({
        next: (value) => queue.enqueue(value),
        error: (error) => queue.error(error),
        complete: () => queue.close(),
      }),
  });

/** Each hands the values through a guarded method, and gives something to loop over. */
const STREAMS: Record<string, (service, values) => any> = {
  'an Observable': (service, values) => iterate(service.observable(() => observableOf(values))),
  'a promised Observable': (service, values) =>
    service.outer(() => observableOf(values)).then(iterate),
  'a generator': (service, values) => service.untold(() => values),
  'a promised generator': (service, values) => service.outer(() => values),
  'a promised iterable': (service, values) =>
    service.outer(() => ({ [Symbol.asyncIterator]: () => values })),
  'a Node stream': (service, values) => {
    const stream = new PassThrough({ objectMode: true });
    Readable.from(values).pipe(stream);
    return service.outer(() => stream);
  },
  'a web stream': (service, values) => service.outer(() => ReadableStream.from(values)),
};

describe.each(Object.entries(STREAMS))('%s', (_, open) => {
  async function reading(gaps: number[], options = {}, own = {}, pause = 0) {
    const story = await timed({ idleTimeout: 100, ...options }, own);
    const values: unknown[] = [];
    async function read() {
      for await (const value of await open(story.service, after(story.sleep, gaps))) {
        values.push(value);
        if (pause) await story.sleep(pause);
      }
      return 'done';
    }
    const [outcome, at] = (await story.outcome(read())) ?? [];
    return { ...story, values, outcome, at };
  }

  it('may last for as long as its values keep coming', async () => {
    const { outcome, values, calls, clock } = await reading([99, 99, 99, 99]);
    expect([outcome, values.length, clock.timers]).toEqual(['done', 4, 0]);
    expect(calls()).toEqual({ ...none, succeeded: 1 });
  });

  it('fails and counts when it stalls, with no retry, and frees its slot', async () => {
    const story = await reading([50, 50, Infinity], { maxConcurrent: 1 }, { retry: 3 });
    expect([story.outcome, story.at, story.values.length]).toMatchObject([STALLED, 200, 2]);
    expect([story.calls(), await story.succeed()]).toEqual([{ ...none, failed: 1 }, 'ok']);
  });

  it('fails when its first value does not come', async () => {
    const { outcome, at } = await reading([Infinity]);
    expect([outcome, at]).toMatchObject([STALLED, 100]);
  });

  it('is not charged for the time that its reader takes', async () => {
    const { outcome, values } = await reading([10, 90, 90], {}, {}, 500);
    expect([outcome, values.length]).toEqual(['done', 3]);
  });

  it("has the method's own limit, or none", async () => {
    expect((await reading([300], {}, { idleTimeout: false })).outcome).toBe('done');
    expect((await reading([1, 300], { idleTimeout: null }, { idleTimeout: 200 })).at).toBe(201);
  });
});

it('leaves the first value to timeout, which may be longer', async () => {
  const { service, sleep, outcome } = await timed({ idleTimeout: 100, timeout: 1000 });
  const steps = service.untold(() => after(sleep, [900, Infinity]));
  expect(await outcome(steps.next(), 900)).toMatchObject([{ value: 'ok' }, 900]);
  expect(await outcome(steps.next())).toMatchObject([STALLED, 100]);
});

it('does not apply to a plain promise', async () => {
  const { take, outcome } = await timed({ idleTimeout: 100 });
  expect(await outcome(take(900))).toEqual(['ok', 900]);
});

it('aborts the signal, leaves the source and tells subscribers', async () => {
  const { circuit, pass, registry } = await timed({ idleTimeout: 100 });
  const [source, events] = [new Subject(), collect(registry.events$)];
  let signal;
  const seen = collect(
    circuit.observe((context) => (({ signal } = context), concat(of(1), source))),
  );
  await pass(100);
  expect([seen.error, signal.reason, source.observed]).toMatchObject([STALLED, STALLED, false]);
  expect(events.values).toMatchObject([{ type: 'timeout', timeoutMs: 100 }, { outcome: 'failed' }]);
});

it('fails each subscriber of a hot stream, and counts once', async () => {
  const { service, pass, calls } = await timed({ idleTimeout: 100 });
  const source = new Subject();
  const stream = service.observable(() => source);
  const readers = [collect(stream), collect(stream)];
  await pass(60);
  source.next(1);
  await pass(99);
  expect(calls()).toEqual(none);
  await pass(1);
  expect([readers.map(({ error }) => error), calls().failed]).toMatchObject([
    [STALLED, STALLED],
    1,
  ]);
});

it('times each of the steps that are asked for at once', async () => {
  const { service, sleep, outcome } = await timed({ idleTimeout: 100 });
  const steps = service.untold(() => after(sleep, [10, 10, Infinity]));
  const all = Promise.all([steps.next(), steps.next(), steps.next()]);
  expect(await outcome(all)).toMatchObject([STALLED, 120]);
});

it("aborts an SDK's stream of events, and leaves a page of results alone", async () => {
  const { service, outcome, calls } = await timed({ idleTimeout: 100 });
  class Page {
    async *[Symbol.asyncIterator]() {
      yield await hang();
    }
  }
  const [page, events] = [
    new Page(),
    Object.assign(new Page(), { controller: new AbortController() }),
  ];
  expect([await service.outer(() => page), calls().succeeded]).toEqual([page, 1]);
  const stream = await service.outer(() => events);
  expect(await outcome(stream[Symbol.asyncIterator]().next())).toMatchObject([STALLED, 100]);
  expect(events.controller.signal.aborted).toBe(true);
});

describe('a Node stream', () => {
  it('is not charged for backpressure, and its stall ends no process', async () => {
    const { service, pass, sleep } = await timed({ idleTimeout: 100 });
    const source = new Readable({ read: vi.fn(), highWaterMark: 1 });
    const slow = new Writable({
      highWaterMark: 1,
      write: (_, __, done) => void sleep(500).then(() => done()),
    });
    (await service.outer(() => source)).pipe(slow);
    source.push('a');
    await pass(599);
    expect(source.destroyed).toBe(false);
    await pass(1);
    expect(source.errored).toMatchObject(STALLED);
  });

  it('is not timed while nobody reads it', async () => {
    const { service, pass, calls } = await timed({ idleTimeout: 100 });
    const source = await service.outer(() => new PassThrough());
    await pass(5000);
    expect([source.destroyed, calls()]).toEqual([false, none]);
  });
});

describe('a web stream', () => {
  it('is not read before its reader asks, and passes a cancellation on', async () => {
    const { service } = await timed({ idleTimeout: 100 });
    const source = { pull: vi.fn(), cancel: vi.fn() };
    const stream = await service.outer(() => new ReadableStream(source, { highWaterMark: 0 }));
    await settle();
    await stream.cancel('why');
    expect([source.pull.mock.calls, source.cancel.mock.calls]).toEqual([[], [['why']]]);
  });

  it("still fills a reader's own buffers", async () => {
    const { service } = await timed({ idleTimeout: 100 });
    const reader = (await service.outer(() => new Blob(['abc']).stream())).getReader({
      mode: 'byob',
    });
    const read = () => reader.read(new Uint8Array(2)).then(({ value }) => value.length);
    expect([await read(), await read(), await read()]).toEqual([2, 1, 0]);
  });
});

it('gives a stream another wait after our own event loop has stood still', async () => {
  const circuit = createCircuit({ idleTimeout: 300, logger: false });
  const source = new Subject();
  const seen = collect(circuit.observe(() => source));
  const later = new Promise((resolve) => setTimeout(resolve, 310));
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400);
  await later;
  source.next(1);
  source.complete();
  expect([seen.values, seen.error]).toEqual([[1], undefined]);
});

describe('a fallback for a stream', () => {
  const begun = () =>
    concat(
      of('real'),
      throwError(() => boom),
    );
  const fallback = () => 'spare';

  it('continues one that has begun, and says so once', async () => {
    const { service, lines } = await timed({}, { fallback });
    const readers = [collect(service.observable(begun)), collect(service.observable(begun))];
    expect(readers[1].values).toEqual(['real', 'spare']);
    expect(lines.filter((line) => line.includes("fallbackOn: 'no-answer'"))).toHaveLength(1);
  });

  it("says nothing if it is told 'any'", async () => {
    const { service, lines } = await timed({}, { fallback, fallbackOn: 'any' });
    expect(collect(service.observable(begun)).values).toEqual(['real', 'spare']);
    expect(lines.join()).not.toContain('no-answer');
  });

  it("answers refusals and failures before the first value alone, under 'no-answer'", async () => {
    const { service, pass, circuit, sleep, outcome } = await timed(
      { idleTimeout: 100, maxFails: 9 },
      { fallback, fallbackOn: 'no-answer' },
    );
    const other = createCircuit({ logger: false });
    other.forceOpen();
    const refusedHalfway = () => concat(of('real'), other.observe(begun));
    const sources = [
      () => throwError(() => boom),
      () => NEVER,
      begun,
      () => concat(of('real'), NEVER),
      refusedHalfway,
    ];
    const readers = sources.map((source) => collect(service.observable(source)));
    await pass(100);
    expect(readers.map(({ values, error }) => [values, error?.code ?? error])).toEqual([
      [['spare'], undefined],
      [['spare'], undefined],
      [['real'], boom],
      [['real'], 'CIRCUIT_TIMEOUT'],
      [['real'], 'CIRCUIT_OPEN'],
    ]);
    const steps = service.untold(() => after(sleep, [1, Infinity]));
    await outcome(steps.next());
    expect(await outcome(steps.next())).toMatchObject([STALLED, 100]);
    expect(await outcomeOf(service.outer(() => Promise.reject(boom)))).toBe('spare');
    circuit.forceOpen();
    expect(collect(service.observable(begun)).values).toEqual(['spare']);
  });
});
