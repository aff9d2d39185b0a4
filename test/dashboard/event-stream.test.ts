import { once } from 'node:events';
import { connect as connectHttp2, constants } from 'node:http2';
import { connect } from 'node:net';
import { Duplex, pipeline, Writable } from 'node:stream';
import { beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { deferred, settle } from '../support/time.js';
import { serveDashboard, SERVERS } from './servers.js';

const EVENTS = '/circuits/api/events';
const LARGE = Array.from({ length: 500 }, (_, index) => ({ name: `${index}`.padEnd(2000, 'x') }));

beforeEach(() => void vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] }));

/** Waits on real time alone: `expect.poll` would move the fake timers. */
async function until(isDone) {
  while (!isDone()) await settle();
}

async function start(server, settings = {}) {
  const gate = { passage: Promise.resolve(true), entered: 0 };
  const guards = [{ canActivate: () => (gate.entered++, gate.passage) }];
  const context = await serveDashboard(server, { dashboard: { guards }, ...settings });
  const outputs: any[] = [];
  context.app.getHttpServer().prependListener('request', (_, response) => {
    outputs.push(response.stream ?? response);
  });
  const idleTimers = vi.getTimerCount();
  return {
    ...context,
    gate,
    outputs,
    // The stream's timer runs for as long as it holds a client.
    holdsClient: () => vi.getTimerCount() > idleTimers,
    listen(method = 'GET') {
      const client = context.open(method, EVENTS);
      client.request.end();
      return client;
    },
    holdGuards() {
      const { promise, resolve } = deferred();
      gate.passage = promise;
      return async () => {
        resolve(true);
        await settle();
      };
    },
  };
}

describe.each(SERVERS)('the event stream on %s', (server) => {
  const WAYS_TO_LEAVE: [string, any][] = [['disconnects', (client) => client.disconnect()]];
  if (server.endsWith('HTTP/2')) {
    WAYS_TO_LEAVE.push(
      ['cancels', ({ request }) => request.close(constants.NGHTTP2_CANCEL)],
      ['closes its stream', ({ request }) => request.close()],
    );
  }

  it.each(WAYS_TO_LEAVE)('forgets a client that %s while the guards run', async (_, leave) => {
    const { listen, gate, holdGuards, outputs, holdsClient } = await start(server);
    const pass = holdGuards();
    const client = listen();
    await until(() => gate.entered === 1);
    leave(client);
    await until(() => outputs[0].destroyed);
    await settle();
    await pass();
    expect(holdsClient()).toBe(false);
  });

  it.each(WAYS_TO_LEAVE)('forgets a client that %s after a frame', async (_, leave) => {
    const { listen, outputs, holdsClient } = await start(server);
    const client = listen();
    await once((await client.response).body, 'data');
    expect(holdsClient()).toBe(true);
    leave(client);
    await until(() => outputs[0].destroyed);
    await settle();
    expect(holdsClient()).toBe(false);
  });

  it('forgets a client that is gone before the guards start', async () => {
    const { app, listen, gate, holdsClient } = await start(server);
    app.getHttpServer().prependListener('request', (request) => request.socket.destroy());
    listen();
    await until(() => gate.entered === 1);
    await settle();
    expect(holdsClient()).toBe(false);
  });

  it('answers HEAD and keeps nothing', async () => {
    const { listen, holdsClient } = await start(server);
    const { status, body } = await listen('HEAD').response;
    expect([status, await body.toArray(), holdsClient()]).toEqual([200, [], false]);
  });

  it('takes 100 clients, and another when one has left', async () => {
    const { listen } = await start(server);
    const clients = Array.from({ length: 100 }, () => listen());
    await Promise.all(clients.map(({ response }) => response));
    const status = async () => (await listen().response).status;
    expect(await status()).toBe(503);
    clients[0].disconnect();
    await expect.poll(status).toBe(200);
  });

  it('holds one frame at most for a client that does not read, then drops it', async () => {
    const { listen, outputs, holdsClient } = await start(server, { circuits: LARGE });
    await listen().response;
    for (let second = 0; second < 200 && holdsClient(); second++) {
      vi.advanceTimersByTime(1000);
      await settle();
      expect(outputs[0].writableLength).toBeLessThan(1_500_000);
    }
    expect([outputs[0].destroyed, holdsClient()]).toEqual([true, false]);
  });

  it('goes on for a client that reads again', async () => {
    const { listen, outputs, registry } = await start(server, { circuits: LARGE });
    const { body } = await listen().response;
    vi.advanceTimersByTime(20_000);
    let text = '';
    body.on('data', (chunk) => (text += chunk));
    await until(() => !outputs[0].writableNeedDrain);
    registry.get(LARGE[0].name).forceOpen();
    vi.advanceTimersByTime(250);
    await until(() => text.includes('"forced":true') && text.endsWith('\n\n'));
    expect(text.match(/^data: /gm)!.length).toBeLessThanOrEqual(3);
  });

  it('ends when the application closes, which does not wait for the connection', async () => {
    const { app, listen } = await start(server);
    const { body } = await listen().response;
    const chunks = body.toArray();
    await app.close();
    expect((await chunks).join('')).toMatch(/^data: .*\n\n$/);
  });

  it('lets the application close while a client does not read', async () => {
    const { app, listen, outputs } = await start(server, { circuits: LARGE });
    await listen().response;
    for (let second = 0; second < 20; second++) {
      vi.advanceTimersByTime(1000);
      await settle();
    }
    await app.close();
    expect(outputs[0].destroyed).toBe(true);
  });

  it('turns away a client whose guards outlast the start of the shutdown', async () => {
    const { app, listen, gate, holdGuards } = await start(server);
    const pass = holdGuards();
    const { response } = listen();
    await until(() => gate.entered === 1);
    const closing = app.close();
    await until(() => !app.getHttpServer().listening);
    await pass();
    expect((await response).status).toBe(503);
    await closing;
  });
});

it.each(['express', 'fastify'])(
  '%s forgets pipelined requests with their socket',
  async (server) => {
    const { url, gate, outputs, holdsClient } = await start(server);
    const socket = connect(Number(new URL(url).port), '127.0.0.1');
    socket.write(`GET ${EVENTS} HTTP/1.1\r\nHost: test\r\n\r\n`.repeat(3));
    await once(socket, 'data');
    await until(() => gate.entered === 3);
    socket.destroy();
    await until(() => outputs[0].destroyed);
    vi.advanceTimersByTime(250);
    expect(holdsClient()).toBe(false);
  },
);

it('goes on for a request that a middleware has stopped reading', async () => {
  const prepare = (app) =>
    app.use((request, _, next) => {
      pipeline(request, new Writable(), () => next()).destroy(new Error('enough'));
    });
  const { listen, holdsClient } = await start('express', { prepare });
  expect((await listen().response).status).toBe(200);
  vi.advanceTimersByTime(1000);
  expect(holdsClient()).toBe(true);
});

describe('an HTTP/2 connection at shutdown', () => {
  it('is not waited for when it has no room for a small frame', async () => {
    const { app, url, outputs } = await start('fastify with HTTP/2');
    const session = connectHttp2(url, { settings: { initialWindowSize: 0 } });
    onTestFinished(() => session.destroy());
    await once(session, 'localSettings');
    await once(session.request({ ':path': EVENTS }).on('error', vi.fn()), 'response');
    await app.close();
    expect(outputs[0].destroyed).toBe(true);
  });

  it('is not waited for when its socket is no longer read', async () => {
    const { app, url, gate, outputs } = await start('fastify with HTTP/2', { circuits: LARGE });
    const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', vi.fn());
    onTestFinished(() => void socket.destroy());
    const deaf = new Duplex({
      read: vi.fn(),
      write: (chunk, _, done) => socket.write(chunk, done),
    });
    const session = connectHttp2(url, {
      createConnection: () => deaf,
      settings: { initialWindowSize: 2 ** 30 },
    });
    await once(session, 'connect');
    session.setLocalWindowSize(2 ** 30);
    session.request({ ':path': EVENTS });
    await until(() => gate.entered === 1);
    for (let second = 0; second < 25; second++) {
      vi.advanceTimersByTime(1000);
      await settle();
    }
    expect(outputs[0].writableNeedDrain).toBe(true);
    await app.close();
    expect(outputs[0].destroyed).toBe(true);
  });

  it('still answers its other requests', async () => {
    const { app, listen, gate, holdGuards } = await start('fastify with HTTP/2');
    const { session, response } = listen();
    (await response).body.resume();
    const pass = holdGuards();
    const other = session!.request({ ':path': '/circuits/api/circuits' });
    await until(() => gate.entered === 2);
    const closing = app.close();
    await once(session!, 'goaway');
    await pass();
    expect(JSON.parse((await other.toArray()).join(''))).toMatchObject([{ name: 'pay' }]);
    await closing;
  });
});
