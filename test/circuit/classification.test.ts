import { once } from 'node:events';
import { constants, createServer } from 'node:http2';
import { createRequire, isBuiltin } from 'node:module';
import { Client, credentials, Server, ServerCredentials } from '@grpc/grpc-js';
import { BadGatewayException, HttpException } from '@nestjs/common';
import { KafkaRetriableException, RpcException } from '@nestjs/microservices';
import { WsException } from '@nestjs/websockets';
import axios from 'axios';
import got from 'got';
import { GraphQLError } from 'graphql';
import {
  CircuitBusyError,
  CircuitOpenError,
  CircuitTimeoutError,
  isDependencyFailure,
  retryAfterHeader,
} from 'nestjs-circuit-breaker';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { blameFor } from '../../lib/failures/blame.js';
import { describeError } from '../../lib/failures/describe-error.js';
import { isFailureStatus } from '../../lib/failures/http-failure.js';
import { circuitWith, outcomeOf } from '../support/circuit.js';
import { freePort, httpServer } from '../support/network.js';
import { deferred } from '../support/time.js';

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
    for (const status of [304, 400, 401, 404, 408, 422, 429, 499, 500, 503]) {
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

  it('count for a loop of redirects', async () => {
    const url = await httpServer((_, response) => response.writeHead(302, { Location: '/' }).end());
    const error = await outcomeOf(get(url));
    expect(error).toBeInstanceOf(Error);
    expect(isDependencyFailure(error)).toBe(true);
  });

  it.each(['http://[bad', 'http://', 'ftp://127.0.0.1/', '/garbage'])(
    'count for a redirect to %s',
    async (Location) => {
      const url = await httpServer((request, response) =>
        request.url === '/garbage'
          ? request.socket.end('garbage\r\n\r\n')
          : response.writeHead(302, { Location }).end(),
      );
      const error = await outcomeOf(get(url));
      expect([error instanceof Error, isDependencyFailure(error)]).toEqual([true, true]);
    },
  );

  it('give their Retry-After', async () => {
    expect(retryAfterHeader(await outcomeOf(get(`${await dependency()}/429`)))).toBe(12_000);
  });
});

it.each([
  [200, { 'Retry-After': '1' }, false],
  [403, {}, false],
  [403, { 'X-RateLimit-Remaining': '4999' }, false],
  [403, { 'X-RateLimit-Remaining': '0' }, true],
  [403, { 'RateLimit-Remaining': '0' }, true],
  [403, { 'Retry-After': '60' }, true],
  [404, { 'X-RateLimit-Remaining': '0' }, false],
  [408, {}, true],
  [424, {}, false],
  [424, { 'Stripe-Version': '2024-06-20' }, true],
  [429, {}, true],
  [500, {}, true],
])('a %d with %o is a failure, returned or thrown: %s', async (status, headers, expected) => {
  const url = await httpServer((_, response) => response.writeHead(status, headers).end());
  const responses = [
    await fetch(url),
    await axios.get(url, { proxy: false, validateStatus: null }),
  ];
  expect(responses.map(isFailureStatus)).toEqual([expected, expected]);
  if (status === 200) return;
  for (const get of Object.values(CLIENTS)) {
    expect(isDependencyFailure(await outcomeOf(get(url)))).toBe(expected);
  }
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

it("got's redirect does not count when the caller's own hook refuses it", async () => {
  const url = await httpServer((_, response) => response.writeHead(302, { Location: '/' }).end());
  const hooks = { beforeRedirect: [() => Promise.reject(new Error('not there'))] };
  expect(blameFor(await outcomeOf(got(url, { hooks })))).toBe('caller');
});

describe('a gRPC call that is CANCELLED', () => {
  const same = (bytes) => bytes;
  function callTo(port) {
    const client = new Client(`127.0.0.1:${port}`, credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
    onTestFinished(() => client.close());
    const { promise: ended, resolve } = deferred();
    return { ended, call: client.makeUnaryRequest('/t/wait', same, same, Buffer.of(), resolve) };
  }

  it.each<[string, (parties) => unknown, string]>([
    ['its client', ({ call }) => call.cancel(), 'caller'],
    ['a server that shuts down', ({ server }) => server.forceShutdown(), 'dependency'],
    ['a handler', ({ answer }) => answer({ code: 1, details: 'context canceled' }), 'dependency'],
  ])('by %s (%#)', async (_, cancel, blame) => {
    const [server, arrival] = [new Server(), deferred()];
    server.register('/t/wait', (__, answer) => arrival.resolve(answer), same, same, 'unary');
    const port = await new Promise((resolve) =>
      server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (__, bound) =>
        resolve(bound),
      ),
    );
    onTestFinished(() => server.forceShutdown());
    const { call, ended } = callTo(port);
    cancel({ call, server, answer: await arrival.promise });
    const error: any = await ended;
    expect([blameFor(error), blameFor(new RpcException(error))]).toEqual([blame, blame]);
  });

  it('by a reset of its stream counts', async () => {
    const server = createServer().listen(0, '127.0.0.1');
    server.on('stream', (stream) => stream.close(constants.NGHTTP2_CANCEL));
    await once(server, 'listening');
    onTestFinished(() => void server.close());
    const error: any = await callTo((server.address() as any).port).ended;
    expect([error.code, blameFor(error)]).toEqual([1, 'dependency']);
  });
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
    [{ status: 302 }, false],
    [{ status: 200 }, true],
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
    [
      new BadGatewayException('Out of reach', {
        cause: new TypeError('fetch failed', { cause: { code: 'ECONNREFUSED' } }),
      }),
      'Out of reach (ECONNREFUSED)',
    ],
    [
      new BadGatewayException('Failed', { cause: new Response('', { status: 500 }) }),
      'Failed (HTTP 500)',
    ],
    [new BadGatewayException('Failed', { cause: new Error('for card 4111') }), 'Failed'],
    [Object.assign(new Error('Unsent'), { response: { status: 503 } }), 'Unsent (HTTP 503)'],
    [Object.assign(new Error('Status code 503'), { status: 503 }), 'Status code 503'],
    [((error) => Object.assign(error, { cause: error }))(new Error('Cycle')), 'Cycle'],
    [Object.assign(new Error('Cut off'), { status: 200 }), 'Cut off'],
    [new RangeError(), 'RangeError'],
    [{ card: '4111' }, 'an object'],
    ['text', '"text"'],
    [null, 'null'],
  ])('%o is described as %s', (error, expected) => {
    expect(describeError(error)).toBe(expected);
  });
});

const failure = (fields: object) => Object.assign(new Error('failed'), fields);
const instanceOf = (name: string, fields: object) =>
  Object.assign(new { [name]: class extends Error {} }[name](), fields);

// The clients that can run here are tried for real in test/clients.
describe('errors known by their shape', () => {
  const mysql = (errno, sqlState) => failure({ name: 'SqlError', errno, sqlState });
  const mssql = (number) => failure({ name: 'RequestError', code: 'EREQUEST', number });
  const oracle = (errorNum) =>
    failure({ errorNum, message: `ORA-${String(errorNum).padStart(5, '0')}: failed` });
  const prisma = (code, meta?) => failure({ clientVersion: '6.19.0', code, meta });
  const awsV2 = (code) => failure({ code, statusCode: 400, retryable: false });
  const google = (code, reason) => instanceOf('ApiError', { code, errors: [{ reason }] });
  const cosmos = (code) => failure({ code, headers: {}, body: {} });
  const graphql = (extensions) => new GraphQLError('failed', { extensions });
  const postgres = (code, severity = 'ERROR') => failure({ code, severity });

  const SHAPES: Record<string, { ignored: unknown[]; counted: unknown[] }> = {
    Postgres: {
      ignored: [postgres('23P01'), postgres('22001', 'FEHLER')],
      counted: [
        postgres('2200H'),
        postgres('22023', 'FATAL'),
        postgres('28P01'),
        postgres('P0001'),
      ],
    },
    mariadb: {
      ignored: [mysql(1062, '23000'), mysql(1406, '22001'), mysql(1364, 'HY000')],
      counted: [mysql(1213, '40001'), mysql(45028, 'HY000')],
    },
    'better-sqlite3 and sqlite3': {
      ignored: ['CONSTRAINT', 'CONSTRAINT_UNIQUE', 'MISMATCH'].map((code) =>
        failure({ code: `SQLITE_${code}` }),
      ),
      counted: ['BUSY', 'FULL', 'ERROR'].map((code) => failure({ code: `SQLITE_${code}` })),
    },
    'mssql and tedious': {
      ignored: [
        mssql(2627),
        new AggregateError([mssql(547), mssql(515)]),
        failure({ code: 'EREQUEST', originalError: mssql(245) }),
        instanceOf('RequestError', { code: 'EPARAM' }),
      ],
      counted: [mssql(1205), instanceOf('RequestError', { code: 'ETIMEOUT' })],
    },
    oracledb: { ignored: [oracle(1), oracle(12899)], counted: [oracle(60), oracle(3113)] },
    'Prisma 6': {
      ignored: [prisma('P2002'), prisma('P2010', { code: '23505' })],
      counted: [prisma('P2024'), prisma('P1001'), prisma('P2010', { code: '57014' })],
    },
    "AWS's 424s": {
      ignored: [failure({ name: 'BadRequestException', $metadata: { httpStatusCode: 400 } })],
      counted: ['DependencyFailedException', 'ModelErrorException'].map((name) =>
        failure({ name, $metadata: { httpStatusCode: 424 } }),
      ),
    },
    'AWS v2': {
      ignored: [awsV2('ConditionalCheckFailedException')],
      counted: [awsV2('ThrottlingException'), awsV2('RequestTimeout')],
    },
    'Google Cloud': {
      ignored: [google(404, 'notFound'), instanceOf('GoogleError', { code: 5 })],
      counted: [
        google(403, 'userRateLimitExceeded'),
        google(503, 'backendError'),
        instanceOf('GoogleError', { code: 14 }),
      ],
    },
    'Cosmos DB': { ignored: [cosmos(409)], counted: [cosmos(429), cosmos(503)] },
    Nest: {
      ignored: [
        new RpcException({ statusCode: 404 }),
        new RpcException({ code: 404 }),
        new RpcException({ code: 1 }),
        new RpcException(new HttpException('', 409)),
        new WsException({ status: 403 }),
      ],
      counted: [
        new RpcException('Not found'),
        new RpcException({ code: 14 }),
        new RpcException({ code: 5, statusCode: 503 }),
        new WsException({ status: 429 }),
        new KafkaRetriableException('again'),
      ],
    },
    GraphQL: {
      ignored: [
        graphql({ code: 'BAD_USER_INPUT' }),
        graphql({ code: 'INTERNAL_SERVER_ERROR', status: 404 }),
        graphql({ http: { status: 401 } }),
        new GraphQLError('failed', { originalError: new HttpException('', 404) }),
        failure({ response: { status: 200, errors: [graphql({ code: 'FORBIDDEN' })] } }),
        failure({ graphQLErrors: [graphql({ code: 'BAD_USER_INPUT' })], networkError: null }),
      ],
      counted: [
        graphql({}),
        graphql({ code: 'BAD_REQUEST', status: 429 }),
        graphql({ code: 'CIRCUIT_OPEN', statusCode: 503 }),
        failure({ graphQLErrors: [graphql({ code: 'FORBIDDEN' })], networkError: failure({}) }),
      ],
    },
  };

  it.each(Object.entries(SHAPES))('%s', (_, { ignored, counted }) => {
    expect(ignored.filter(isDependencyFailure)).toEqual([]);
    expect(counted.filter((error) => !isDependencyFailure(error))).toEqual([]);
  });

  it.each([
    failure({ code: 11000 }),
    failure({ code: 5 }),
    failure({ code: 404 }),
    failure({ code: '23505' }),
    failure({ code: 'P2002' }),
    failure({ code: 'EPIPE', severity: 'ERROR' }),
    failure({ errno: 1366 }),
    failure({ number: 2627 }),
    failure({ errorNum: 1 }),
    failure({ name: 'NotFoundError' }),
    failure({ name: 'ValidationError', errors: ['id is required'] }),
    failure({ name: 'ValidationError' }),
    failure({ name: 'RateLimitError' }),
    failure({ name: 'VersionError' }),
    new Error('WRONGTYPE of answer'),
    { code: 5 },
    { code: 1, message: 'system error' },
    { code: 5, message: 'system error', data: null },
  ])('a look-alike counts (%#)', (error) => {
    expect(isDependencyFailure(error)).toBe(true);
  });

  it.skipIf(!isBuiltin('node:sqlite'))('node:sqlite', async () => {
    const { DatabaseSync } = createRequire(import.meta.url)('node:sqlite');
    const db = new DatabaseSync(':memory:');
    onTestFinished(() => db.close());
    db.exec('create table users (id integer primary key); insert into users values (1)');
    const blames: string[] = [];
    for (const into of ['users values (1)', "users values ('x')", 'missing values (1)']) {
      blames.push(blameFor(await outcomeOf((async () => db.exec(`insert into ${into}`))())));
    }
    expect(blames).toEqual(['caller', 'caller', 'dependency']);
  });
});

describe('an error inside another', () => {
  const mistake = new HttpException('', 404);
  const refusal = new CircuitOpenError('inner', 1);
  const outage = new Error('down');
  const around = (cause, fields = {}) => Object.assign(new Error('outer', { cause }), fields);
  const all = (...errors) => new AggregateError(errors);
  const buried = (depth) => Array.from({ length: depth }).reduce((inner) => around(inner), mistake);

  it.each([
    ['a refusal itself', refusal, 'circuit'],
    ['a refusal as a cause', around(around(refusal)), 'circuit'],
    ['a refusal in an RpcException', new RpcException(refusal), 'circuit'],
    ['a refusal before a mistake', all(refusal, mistake), 'circuit'],
    ['a refusal after a mistake', all(mistake, around(refusal)), 'circuit'],
    ['a mistake as a cause', around(mistake), 'caller'],
    ['one mistake twice', all(mistake, around(mistake)), 'caller'],
    ['a mistake 20 deep', buried(20), 'caller'],
    ['5,000 mistakes', new AggregateError(Array(5000).fill(mistake)), 'caller'],
    ['a 4xx around a refusal', new HttpException('', 400, { cause: refusal }), 'caller'],
    ['a 4xx around an outage', new HttpException('', 400, { cause: outage }), 'caller'],
    ['a 5xx around a refusal', new HttpException('', 502, { cause: refusal }), 'dependency'],
    ['a 429 around a mistake', around(mistake, { status: 429 }), 'dependency'],
    ['a timeout around a mistake', around(mistake, { name: 'TimeoutError' }), 'dependency'],
    ['a reset around a refusal', around(refusal, { code: 'ECONNRESET' }), 'dependency'],
    ['UNAVAILABLE around a mistake', around(mistake, { code: 14, details: '' }), 'dependency'],
    ["a circuit's timeout as a cause", around(new CircuitTimeoutError('inner', 1)), 'dependency'],
    ['a mixed aggregate', all(mistake, refusal, outage), 'dependency'],
    ['an aggregate with a blank', all(mistake, undefined), 'dependency'],
    ['an empty aggregate', all(), 'dependency'],
    ['mistakes with an outage as cause', around(outage, { errors: [mistake] }), 'dependency'],
  ])('%s', (_, error, blame) => {
    expect(blameFor(error)).toBe(blame);
    expect(isDependencyFailure(error)).toBe(blame === 'dependency');
  });

  it('counts when the causes form a cycle', () => {
    const error = all(mistake);
    error.errors.push(around(error));
    expect(blameFor(error)).toBe('dependency');
  });

  it('counts when there is too much to read', () => {
    const doubling = Array.from({ length: 30 }).reduce((inner) => all(inner, inner), mistake);
    const wide = new AggregateError(Array(1e6).fill(mistake));
    expect([buried(1000), doubling, wide].map(blameFor)).toEqual(Array(3).fill('dependency'));
  });

  it('counts when it cannot be read', () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    const hostile = {
      get cause() {
        throw mistake;
      },
    };
    expect([proxy, around(proxy), hostile].map(blameFor)).toEqual(Array(3).fill('dependency'));
  });

  it('leaves a circuit closed when it is ignored', async () => {
    const { circuit, fail } = circuitWith({ maxFails: 2 });
    await fail(5, around(mistake));
    expect(circuit.snapshot().state).toBe('closed');
    await fail(2, around(outage));
    expect(circuit.snapshot().state).toBe('open');
  });
});

it.each([
  [{ 'Retry-After-Ms': '250.5', 'Retry-After': '1' }, 250.5],
  [new Headers({ 'x-ms-retry-after-ms': '40' }), 40],
  [{ 'retry-after-ms': 'soon', 'retry-after': '1' }, 1000],
  [{ 'retry-after-ms': '-1' }, undefined],
  [null, undefined],
])('retryAfterHeader prefers milliseconds: %o is %s', (headers, expected) => {
  expect(retryAfterHeader({ headers })).toBe(expected);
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

it('retryAfterHeader looks wherever clients keep headers, and inside wrappers', () => {
  const headers = { 'retry-after': '2' };
  const errors = [
    { responseHeaders: { 'Retry-After': ['2'] } },
    { rawResponse: { headers: new Headers(headers) } },
    { response: { headers: {} }, headers },
    new Error('outer', { cause: { headers } }),
    { errors: [], lastError: { responseHeaders: headers } },
  ];
  expect(errors.map(retryAfterHeader)).toEqual(errors.map(() => 2000));
});

it('counts a redirect that got 11 cannot follow, whose error has no cause', () => {
  const error = { name: 'RequestError', code: 'ERR_INVALID_URL', response: { statusCode: 302 } };
  expect(isDependencyFailure(error)).toBe(true);
});
