import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { Controller, Get, Post, Req, Res } from '@nestjs/common';
import { CircuitBreaker, type MethodOptionsInput } from 'nestjs-circuit-breaker';
import { defer, firstValueFrom, Observable } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, drive, outcomeOf } from '../support/circuit.js';
import { none, OPEN } from '../support/methods.js';
import { PLATFORMS, provide, serve } from '../support/nest.js';
import { postJson } from '../support/network.js';
import { runOut, script } from '../support/retrying.js';
import { settle } from '../support/time.js';
import { first } from '../support/ways.js';

/** A store whose one slot is taken. */
async function busyStore(own: MethodOptionsInput<never> = {}, send = vi.fn((given) => given)) {
  class Store {
    @CircuitBreaker('store', own) async put(given) {
      return send(given);
    }
    @CircuitBreaker('store', own) watch(given): Observable<unknown> {
      return defer(async () => send(given));
    }
    @CircuitBreaker('store', own) async *parts(given) {
      yield send(given);
    }
  }
  const app = await provide(Store, {
    circuits: [{ name: 'store', maxConcurrent: 1, maxQueued: 20 }],
  });
  const { circuit, start } = drive(app.registry.get('store'));
  return { ...app, circuit, send, ahead: start() };
}

describe('a stream argument', () => {
  it.each([
    ['a promise', (service, given) => service.put(given)],
    ['an Observable', (service, given) => firstValueFrom(service.watch(given))],
    ['a generator', (service, given) => first(service.parts(given))],
  ])('that breaks in the queue fails its call at once, uncounted: %s', async (_, use) => {
    const { service, circuit, ahead, send } = await busyStore({ fallback: vi.fn() });
    const body = new PassThrough();
    const result = outcomeOf(use(service, { files: [{ body }] }));
    await settle();
    body.destroy(boom);
    expect([await result, circuit.snapshot().queued]).toEqual([boom, 0]);
    await ahead.succeed();
    expect(circuit.snapshot().calls).toEqual({ ...none, succeeded: 1, ignored: 1 });
    expect(send).not.toHaveBeenCalled();
  });

  it('may be a missing file, or a web stream', async () => {
    const { service } = await busyStore();
    const web = new ReadableStream({ pull: (queue) => queue.error(boom) });
    const results = [service.put(createReadStream('no such file')), service.put(web)];
    expect(await Promise.all(results.map(outcomeOf))).toMatchObject([{ code: 'ENOENT' }, boom]);
  });

  it('has one listener for all its calls', async () => {
    const [{ service }, body] = [await busyStore(), new PassThrough()];
    const results = Array.from({ length: 20 }, () => outcomeOf(service.put(body)));
    expect(body.listenerCount('error')).toBe(1);
    body.destroy(boom);
    expect(new Set(await Promise.all(results))).toEqual(new Set([boom]));
  });

  it('reaches the method whole, with no listener of ours', async () => {
    const send = vi.fn(async (body) => [body.listenerCount('error'), await text(body)]);
    const { service, ahead, lines } = await busyStore({}, send);
    const body = new PassThrough();
    const result = service.put(body);
    body.end('whole');
    await ahead.succeed();
    expect([await result, lines]).toEqual([[0, 'whole'], []]);
  });

  it('keeps the output of a child process that has exited', async () => {
    const { service, ahead } = await busyStore({}, vi.fn(text));
    const child = spawn(process.execPath, ['-e', 'process.stdout.write("whole")']);
    const result = service.put(child.stdout);
    await once(child, 'exit');
    await settle();
    await ahead.succeed();
    expect(await result).toBe('whole');
  });

  it('that something else has read in the queue fails its call, and is not sent cut short', async () => {
    const { service, circuit, ahead, send, lines } = await busyStore();
    const result = outcomeOf(service.put(Readable.from(['whole']).on('data', vi.fn())));
    const next = service.put('next');
    await settle();
    await ahead.succeed();
    const message = expect.stringContaining('Store.put did not run: a stream');
    expect([(await result).message, await next, lines]).toEqual([message, 'next', [message]]);
    expect(send.mock.calls).toEqual([['next']]);
    expect(circuit.snapshot().calls).toEqual({ ...none, succeeded: 2, ignored: 1 });
  });

  it('is not a logger that flows meanwhile', async () => {
    const { service, ahead, lines } = await busyStore();
    const context = { logger: new PassThrough({ objectMode: true }).on('data', vi.fn()) };
    const result = service.put(context);
    context.logger.write({ message: 'queued' });
    await settle();
    await ahead.succeed();
    expect([await result, lines]).toEqual([context, []]);
  });

  it('may break unheard once its call is refused, in the queue or at once', async () => {
    const [{ service, circuit }, bodies] = [
      await busyStore(),
      [new PassThrough(), new PassThrough()],
    ];
    const queued = outcomeOf(service.put(bodies[0]));
    circuit.forceOpen();
    expect([await queued, await outcomeOf(service.put(bodies[1]))]).toMatchObject([OPEN, OPEN]);
    expect(bodies.map((body) => [body.destroyed, body.emit('error', boom)])).toEqual([
      [false, true],
      [false, true],
    ]);
  });
});

describe('an argument that its caller reuses', () => {
  const CHANGED = [expect.stringContaining('an argument of Store.put was changed')];

  it.each<[string, () => any, (given) => unknown]>([
    ['an array that is emptied', () => [1, 2], (batch) => batch.splice(0)],
    ['an array that is filled again', () => [1, 2], (batch) => batch.splice(0, 2, 3, 4)],
    ['a Set', () => new Set([1]), (batch) => batch.clear()],
    ['a Map', () => new Map([[1, 1]]), (batch) => batch.clear()],
    ['a Buffer', () => Buffer.from('ab'), (chunk) => chunk.write('cd')],
    ['a field', () => ({ page: 1 }), (query) => query.page++],
    ["a field's array", () => ({ rows: [1] }), ({ rows }) => rows.pop()],
  ])('is logged once when its call was queued: %s', async (_, create, change) => {
    const { service, ahead, lines } = await busyStore();
    const given = [create(), create()];
    const results = given.map((each) => service.put(each));
    given.forEach(change);
    await Promise.all([ahead.succeed(), ...results]);
    expect(lines).toEqual(CHANGED);
  });

  it('is logged when its call is retried', async () => {
    const { service, ahead, lines, clock } = await busyStore({ retry: 2 }, script(boom));
    await ahead.succeed();
    const batch = [1, 2];
    const result = service.put(batch);
    batch.length = 0;
    await runOut(clock);
    expect([await result, lines]).toEqual(['ok', CHANGED]);
  });

  it('is not one that stays as it was', async () => {
    const { service, ahead, lines, clock } = await busyStore({ retry: 2 }, script(boom));
    const results = [[1, NaN], { rows: [1], at: new Date() }].map((each) => service.put(each));
    await ahead.succeed();
    await runOut(clock);
    expect([await Promise.all(results), lines]).toEqual([['ok', 'ok'], []]);
  });
});

it.each(PLATFORMS)(
  "%s's request and response do not keep a call from retrying",
  async (platform) => {
    const work = script(boom, 'got', boom, 'posted');
    const retry = { attempts: 2, delay: 1 };
    @Controller()
    class Routes {
      @Get() @CircuitBreaker({ retry }) async get(
        @Req() request,
        @Res({ passthrough: true }) reply,
      ) {
        return work(request, reply);
      }
      @Post() @CircuitBreaker({ retry }) async post(
        @Req() request,
        @Res({ passthrough: true }) reply,
      ) {
        return work(request, reply);
      }
    }
    const { url } = await serve(platform, { controllers: [Routes] }, { scheduler: undefined });
    const answers = [await fetch(url), await postJson(url, { id: 1 })];
    expect(await Promise.all(answers.map((answer) => answer.text()))).toEqual(['got', 'posted']);
  },
);
