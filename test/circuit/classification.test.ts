import { Client, credentials, Server, ServerCredentials } from '@grpc/grpc-js';
import { HttpException } from '@nestjs/common';
import axios from 'axios';
import got from 'got';
import {
  CircuitBusyError,
  CircuitOpenError,
  CircuitTimeoutError,
  isDependencyFailure,
  retryAfterHeader,
} from 'nestjs-circuit-breaker';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { describeError } from '../../lib/circuit/failures/describe-error.js';
import { outcomeOf } from '../support/circuit.js';
import { freePort, httpServer } from '../support/network.js';

const dependency = () =>
  httpServer(({ url = '' }, response) => {
    if (url !== '/hang') response.writeHead(Number(url.slice(1)), { 'Retry-After': '12' }).end();
  });

const CLIENTS = {
  axios: (url, timeout?) => axios.get(url, { proxy: false, timeout }),
  got: (url, request?) => got(url, { retry: { limit: 0 }, timeout: { request } }),
  async fetch(url, timeout?) {
    const response = await fetch(url, { signal: timeout ? AbortSignal.timeout(timeout) : null });
    if (!response.ok) throw Object.assign(new Error('not ok'), { response });
  },
};

describe.each(Object.entries(CLIENTS))('errors of %s', (_, get: any) => {
  it('count unless the status blames the caller', async () => {
    const url = await dependency();
    const counted: number[] = [];
    for (const status of [400, 401, 404, 408, 422, 429, 499, 500, 503]) {
      if (isDependencyFailure(await outcomeOf(get(`${url}/${status}`)))) counted.push(status);
    }
    expect(counted).toEqual([408, 429, 500, 503]);
  });

  it('count for a timeout and a refused connection', async () => {
    const [late, refused] = [
      await outcomeOf(get(`${await dependency()}/hang`, 20)),
      await outcomeOf(get(`http://127.0.0.1:${await freePort()}`)),
    ];
    expect(
      [late, refused].map((error) => error instanceof Error && isDependencyFailure(error)),
    ).toEqual([true, true]);
    expect(describeError(refused)).toBe('ECONNREFUSED');
  });

  it('give their Retry-After', async () => {
    expect(retryAfterHeader(await outcomeOf(get(`${await dependency()}/429`)))).toBe(12_000);
  });
});

it("errors of grpc-js count unless the code is the caller's", async () => {
  const [serialize, deserialize] = [(code) => Buffer.from([code]), (bytes) => bytes[0]];
  const server = new Server();
  server.register(
    '/t/fail',
    (call, answer) => answer({ code: call.request, details: '' }),
    serialize,
    deserialize,
    'unary',
  );
  const port = await new Promise<number>((resolve) =>
    server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (_, bound) =>
      resolve(bound),
    ),
  );
  const client = new Client(`127.0.0.1:${port}`, credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
  });
  onTestFinished(() => (client.close(), server.forceShutdown()));
  const counted: number[] = [];
  for (let code = 1; code <= 16; code++) {
    const error = await new Promise((resolve) =>
      client.makeUnaryRequest('/t/fail', serialize, deserialize, code, resolve),
    );
    if (isDependencyFailure(error)) counted.push(code);
  }
  expect(counted).toEqual([2, 4, 8, 12, 13, 14, 15]);
});

describe('other thrown values', () => {
  it.each([
    [undefined, true],
    [null, true],
    ['text', true],
    [404, true],
    [new HttpException({ status: 500 }, 404), false],
    [new HttpException({ statusCode: 404 }, 502), true],
    [{ status: 404 }, false],
    [{ statusCode: 400 }, false],
    [{ status: 302 }, true],
    [{ status: '404' }, true],
    [{ status: 1, statusCode: 404 }, false],
    [{ status: 404, response: { status: 500 } }, true],
    [{ code: 11, errmsg: 'from a database' }, true],
    [{ code: 5, details: '' }, false],
    [{ code: 5, metadata: {} }, false],
    [new DOMException('', 'AbortError'), true],
    [new CircuitOpenError('inner', 1), false],
    [new CircuitBusyError('inner'), false],
    [new CircuitTimeoutError('inner', 1), true],
    [{ statusCode: 503, code: 'CIRCUIT_OPEN' }, true],
  ])('%o counts: %s', (error, expected) => {
    expect(isDependencyFailure(error)).toBe(expected);
  });

  it.each([
    [Object.assign(new Error('Request failed'), { code: 'ERR_BAD_RESPONSE' }), 'Request failed'],
    [new RangeError(), 'RangeError'],
    [{ card: '4111' }, 'an object'],
    ['text', '"text"'],
    [null, 'null'],
  ])('%o is described as %s', (error, expected) => {
    expect(describeError(error)).toBe(expected);
  });
});

it.each([
  ['Sun, 06 Nov 1994 08:49:37 GMT', 37_000],
  ['Sunday, 06-Nov-94 08:49:37 GMT', 37_000],
  ['Sun Nov  6 08:49:37 1994', 37_000],
  ['Sun, 06 Nov 1994 08:00:00 GMT', 0],
  [' 1.5 ', 1500],
  [['3', '4'], 3000],
  ['-5', undefined],
  ['Sunny', undefined],
  ['', undefined],
  [undefined, undefined],
])('retryAfterHeader reads %j as %s', (header, expected) => {
  vi.useFakeTimers({ now: Date.UTC(1994, 10, 6, 8, 49) });
  expect(retryAfterHeader({ headers: { 'Retry-After': header } })).toBe(expected);
});
