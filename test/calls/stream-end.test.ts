import { EventEmitter, once } from 'node:events';
import { get } from 'node:http';
import { connect } from 'node:net';
import { Duplex, PassThrough, pipeline as pipe, Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { finished, pipeline } from 'node:stream/promises';
import { Controller, Get, Req, Res, StreamableFile } from '@nestjs/common';
import got from 'got';
import { describe, expect, it } from 'vitest';
import { boom, outcomeOf } from '../support/circuit.js';
import { methods, none } from '../support/methods.js';
import { PLATFORMS, serve } from '../support/nest.js';
import { httpServer } from '../support/network.js';
import { settle } from '../support/time.js';

const sink = () => new Writable({ write: (_, __, done) => done() });
const full = () => new Writable({ write: (_, __, done) => setImmediate(done, boom) });
const hangingUp = () =>
  new Writable({
    write() {
      setImmediate(() => this.destroy());
    },
  });

async function* copy(source) {
  yield* source;
}

/** A stream that has one chunk and then waits. */
function begun() {
  const stream = new Readable({ read: () => undefined });
  stream.push('a');
  return stream;
}

function fedBy(upstream: Readable) {
  return pipe(upstream, new PassThrough(), () => undefined);
}

/** Reads a guarded stream, interrupts once the reader waits, and gives the counts. */
async function countsOf(stream, read, interrupt: () => unknown = () => undefined) {
  const { service, calls } = await methods();
  const reading = outcomeOf(read(await service.outer(() => stream)));
  await settle();
  interrupt();
  await reading;
  await expect.poll(calls).not.toEqual(none);
  return calls();
}

const [FAILED, SUCCEEDED] = [
  { ...none, failed: 1 },
  { ...none, succeeded: 1 },
];

describe.each<[string, (stream) => unknown]>([
  ['a loop', text],
  ['a pipeline', (stream) => pipeline(stream, new PassThrough(), sink())],
  ['finished()', (stream) => finished(stream.resume())],
])('a source that is destroyed with no error fails, for %s,', (_, read) => {
  it('while its reader waits', async () => {
    const stream = begun();
    expect(await countsOf(stream, read, () => stream.destroy())).toEqual(FAILED);
  });

  it('as it is asked for data', async () => {
    const stream = new Readable({ read: () => void stream.destroy() });
    expect(await countsOf(stream, read)).toEqual(FAILED);
  });

  it('before it is returned', async () => {
    expect(await countsOf(begun().destroy(), read)).toEqual(FAILED);
  });
});

describe.each<[string, (stream) => unknown]>([
  ['a loop', text],
  ['a pipeline', (stream) => pipeline(stream, sink())],
])('a source whose own source is destroyed fails, for %s,', (_, read) => {
  it.each([
    ['a pipeline', fedBy],
    ['a generator', (upstream) => Readable.from(copy(upstream))],
  ])('behind %s', async (__, wrap) => {
    const upstream = begun();
    expect(await countsOf(wrap(upstream), read, () => upstream.destroy())).toEqual(FAILED);
  });
});

it("a source that closes with its connection fails its reader's pipeline", async () => {
  const stream = begun();
  const connection = new EventEmitter().on('close', () => stream.destroy());
  const read = () => pipeline(stream, sink());
  expect(await countsOf(stream, read, () => connection.emit('close'))).toEqual(FAILED);
});

it("a source that throws inside its reader's listener fails", async () => {
  const stream = new Readable({ highWaterMark: 0, read: () => JSON.parse('{') });
  stream.push('a');
  const read = () => finished(stream.on('readable', () => [stream.read(), stream.read()]));
  expect(await countsOf(stream, read)).toEqual(FAILED);
});

describe.each([
  ['a plain stream', begun],
  ['the end of a pipeline', () => fedBy(begun())],
])('%s is not blamed when its reader', (_, source) => {
  it.each<[string, (stream) => unknown]>([
    ['destroys it at a chunk', (stream) => finished(stream.on('data', () => stream.destroy()))],
    ['rejects a chunk', (stream) => finished(stream.on('data', () => stream.destroy(boom)))],
    [
      'cancels its web view with a reason',
      async (stream) => {
        const reader = Readable.toWeb(stream).getReader();
        await reader.read();
        await reader.cancel(boom);
      },
    ],
    ['destroys it later', async (stream) => (stream.resume(), await settle(), stream.destroy())],
    [
      'destroys it in a loop',
      async (stream) => {
        for await (const chunk of stream) if (chunk) stream.destroy();
      },
    ],
    [
      'has parsed enough',
      async (stream) => (await once(stream.pipe(new PassThrough()), 'data'), stream.destroy()),
    ],
    [
      'aborts',
      (stream) => {
        const controller = new AbortController();
        controller.signal.addEventListener('abort', () => stream.destroy());
        void settle().then(() => controller.abort());
        return text(stream);
      },
    ],
    ['hangs up', (stream) => pipeline(stream, new PassThrough(), hangingUp())],
    [
      'hangs up after a generator',
      (stream) => pipeline(stream, copy, new PassThrough(), hangingUp()),
    ],
    ['hangs up on a wrapper', (stream) => pipeline(Duplex.from(stream), hangingUp())],
  ])('%s', async (__, read) => {
    const stream = source();
    expect(await countsOf(stream, (given) => void outcomeOf(read(given) as any))).toEqual(
      SUCCEEDED,
    );
  });
});

it('a stream is not blamed for a stage that fails after a generator', async () => {
  expect(await countsOf(begun(), (stream) => pipeline(stream, copy, full()))).toEqual(SUCCEEDED);
});

it('a stream that gave all its data is not blamed for being destroyed', async () => {
  const stream = begun();
  stream.push(null);
  expect(await countsOf(stream.destroy(), text)).toEqual(SUCCEEDED);
});

it('a stream of an older library, which cannot be iterated, is followed too', async () => {
  const stream = Object.assign(begun(), { [Symbol.asyncIterator]: undefined });
  const read = () => finished(stream.resume());
  expect(await countsOf(stream, read, () => stream.push(null))).toEqual(SUCCEEDED);
});

describe('a download', () => {
  const endless = () => httpServer((_, response) => response.write('a'));

  it.each<[string, (stream) => unknown]>([
    ['fails', (stream) => pipeline(stream, full())],
    ['hangs up', (stream) => pipeline(stream, hangingUp())],
    ['fails after a generator', (stream) => pipeline(stream, copy, full())],
    [
      'passes its error on by hand',
      (stream) => finished((stream.pipe(full()).on('error', (e) => stream.destroy(e)), stream)),
    ],
  ])('by got is not blamed when its reader %s', async (_, read) => {
    expect(await countsOf(got.stream(await endless()), read)).toEqual(SUCCEEDED);
  });

  it('by got fails when the server breaks off', async () => {
    const url = await httpServer((_, response) => response.write('a', () => response.destroy()));
    expect(await countsOf(got.stream(url), (stream) => pipeline(stream, sink()))).toEqual(FAILED);
  });

  it('is not blamed for a destroy() of its response, which the server cannot cause', async () => {
    const [response] = await once(get(await endless()), 'response');
    expect(await countsOf(response, text, () => response.destroy())).toEqual(SUCCEEDED);
  });
});

describe.each(PLATFORMS)('a stream that is sent on %s', (platform) => {
  async function start() {
    const { service, calls } = await methods();
    const streams: Readable[] = [];
    const open = () => service.outer(() => streams[streams.push(begun()) - 1]);
    @Controller()
    class Files {
      @Get('file') async file() {
        return new StreamableFile(await open());
      }
      @Get('loop') async loop(@Req() request, @Res() reply) {
        const stream = await open();
        (request.raw ?? request).on('close', () => stream.destroy());
        try {
          for await (const chunk of stream) (reply.raw ?? reply).write(chunk);
        } catch {
          // Fastify would answer the error over the headers that are out already.
          (reply.raw ?? reply).destroy();
        }
      }
      @Get('pipe') async pipe(@Req() request, @Res() reply) {
        const stream = await open();
        request.socket.on('close', () => stream.destroy());
        stream.pipe(reply.raw ?? reply);
      }
    }
    const { url } = await serve(platform, { controllers: [Files] });
    async function ask(path, times = 1) {
      const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => undefined);
      socket.write(`GET /${path} HTTP/1.1\r\nHost: a\r\n\r\n`.repeat(times));
      await once(socket, 'data');
      await expect.poll(() => streams.length).toBe(times);
      return socket;
    }
    return { ask, calls, streams };
  }

  it('fails when its source is destroyed', async () => {
    const { ask, calls, streams } = await start();
    const socket = await ask('file');
    streams[0].destroy();
    await settle();
    socket.destroy();
    expect(calls()).toEqual(FAILED);
  });

  it.each([
    ['file', 1],
    ['loop', 1],
    ['pipe', 2],
  ])('is not blamed when the client hangs up on /%s, asked for %d times', async (path, times) => {
    const { ask, calls, streams } = await start();
    (await ask(path, times)).destroy();
    // Before Nest 12, Express leaves the source open.
    if (path === 'file') {
      await expect
        .poll(() => streams[0].listenerCount('data') === 0 || streams[0].destroyed)
        .toBe(true);
      streams[0].destroy();
    }
    await expect.poll(calls).toEqual({ ...none, succeeded: times });
  });
});
