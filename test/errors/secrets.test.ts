import { Redis } from 'ioredis';
import { createCircuit } from 'nestjs-circuit-breaker';
import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';
import { RedisCircuitStore } from 'nestjs-circuit-breaker/redis';
import { describe, expect, it } from 'vitest';
import { describeError } from '../../lib/failures/describe-error.js';
import { redactedLine } from '../../lib/errors/text.js';
import { framesOf } from '../dashboard/frames.js';
import { circuitWith, drive } from '../support/circuit.js';
import { clientOf, eventually, hasRedis, join, redisServer } from '../support/fleet.js';
import { liveHeap } from '../support/heap.js';
import { methods } from '../support/methods.js';
import { serve } from '../support/nest.js';

const described = (message: string) => describeError(new Error(message));

/** What must be hidden stands between « and ». */
const MESSAGES = [
  'GET https://api.example.com/v1?«api_key=hunter2&page=1» failed',
  'request to https://a.example/v1?«hunter2», reason: socket hang up',
  'GET https://a.example/v1?«filter={"a":"b"}&k=hunter2» failed',
  'GET https://a.example/v1?«q=new» york&appid=«hunter2» failed',
  'No page (https://a.example/cb#«access_token=hunter2»).',
  'Cannot GET /v1/users?«k=hunter2»',
  'Failed to parse URL from users?«k=hunter2»',
  'https://«ann:hunter2»@a.example/@scope/name?«mail=a@b.example&k=hunter2» is down',
  'https://«hunter2»@a.example/users/a@b.example',
  'https://«ann:hun/ter#2?»@a.example/v1',
  'https://«ann@b.example:hunter2»@a.example/v1',
  'redis://«:hunter2»@cache:6379/0 refused',
  'postgres://«ann:p@ss/w#r?d:"\'»@db:5432/shop?«sslmode=require» refused',
  'postgres://«ann:123/hunter2»@db/shop',
  'postgres://«ann:a?b=c»@db/shop',
  'amqp://«ann:two words»@mq/vhost refused',
  'mongodb+srv://«ann:hunter2»@a.example:1,b.example:2/shop',
  'amqp://«a:hunter2»@one,amqp://«b:hunter2»@two',
  '{"a":"https://a.example/v1","b":"postgres://«ann:hunter2»@db/shop"}',
  'redis://cache:6379/0?«user=a@b&k=hunter2»',
  "SELECT id FROM users WHERE pin = «'hunter2'» - Deadlock",
  'Invalid API Key provided: «hunter2»',
  'token «hunter2hunter2» and key=«hunter2hunter2» are invalid',
  'x-api-key: «swordfish»',
  'Authorization: «Digest username="ann", response="hunter2"»',
  'No //«ann:hunter2»@a.example/ and no https:\\/\\/«ann:hunter2»@a.example',
  'GET /proxy/https%3A%2F%2F«ann%3Ahunter2»%40a.example%2Fv1%3F«k%3Dhunter2» failed',
  'dial «ann:hunter2»@tcp(db:3306)/shop',
  'Server=db;User Id=ann;Password=«two words»;Encrypt=true',
  'Driver=x;Pwd=«{a;b}»;Database=shop',
  "host=db password='«two words»' dbname=shop",
  'jdbc:sqlserver://db;password=«hunter2»;encrypt=true',
  'AccountName=shop;AccountKey=«aHVudGVyMg==»;EndpointSuffix=a.example',
  'PGPASSWORD=«hunter2» psql failed',
  'Command failed: curl -u «ann:hunter2» --api-key «hunter2» https://a.example/',
  'Sent {"user":"ann","password":"«a \\" b»","n":1,"client_secret":«12345»,"m":2}',
  'Sent "{\\"accessToken\\":\\"«hunter2»\\",\\"n\\":1}"',
  'Sent {"credentials":«{"a":"}","b":"hunter2"}»,"n":1}',
  "Sent { apiKey: '«hunter2»', n: 1 }",
  'Sent <Password>«hunter2»</Password>',
  'Sent {"query":"{ me }","variables":«{"pin":"hunter2"}}»',
  'password: «swordfish»',
  'Sent user[password]=«hunter2» and user%5Bpassword%5D=«hunter2»',
  'Sent {"tokens":«["hunter2"]»,"apiKeys":«["a","hunter2"]»,"n":1}',
  "/* app */ select * from `users` where `pin` = «'hunter2'» - No such table",
  "(select * from `a` where `pin` = «'hunter2'») union (select 1) - No such table",
  "set @pin = check(«'hunter2'») - No such function",
  "Check the right syntax to use near '«s ('bob','hunter2')»' at line 1",
  "GRANT ALL ON *.* TO ann IDENTIFIED BY '«hunter2»' failed",
  'X-Api-Key: «hunter2» was refused',
  'x-api-key:«hunter2» was refused',
  'Authorization: «Basic YW5uOmh1bnRlcjI=» was refused',
  'Cookie: «a=hunter2; b=hunter2» was refused',
  'Bearer «hunter2.x» was refused, as was Basic «YW5uOmh1bnRlcjI=»',
  'Headers.append: «"hunter 2"» is an invalid header value.',
  'Expired: «eyJhbGciOiJIUzI1NiJ9.e30.c2ln»',
  'Neither «sk_test_dummy» nor «sk-proj-dummy1234» nor «ghp_dummy» nor «AKIADUMMYDUMMYDUMMY0»',
  'POST https://hooks.slack.com/services/«T0/B0/dummy» failed',
  'POST https://api.telegram.org/bot«123:dummy-1»/sendMessage failed',
  'POST https://a.example/v2/«aB3dE6gH9jK2mN5pQ8sT1vW4yZ7bC0eF»/blocks failed',
  'Bad key -----BEGIN PRIVATE KEY-----«\nMIIE\n»',
  "ERR unknown command 'auth', with args beginning with: «'hunter2'»",
  "insert into `users` (`a`, `b`, `c`) values («'it\\'s - x'», «4111111», 1) - Table 'users' doesn't exist",
  "select * from `users` where `pin` = «'hunter2'» - Lock wait timeout",
];

it.each(MESSAGES)('hides the credentials in %j', (marked) => {
  const expected = marked.replace(/«[^»]*»/g, '***');
  expect(described(marked.replace(/[«»]/g, ''))).toBe(expected);
  // Each instance of a fleet reads it back.
  expect(described(expected)).toBe(expected);
});

it.each([
  'Request failed with status code 503',
  'GET https://a.example:8443/users/@me/507f1f77bcf86cd799439011 failed',
  'GET https://a.example/123e4567-e89b-12d3-a456-426614174000/a@b.example',
  'Invalid URL http://localhost:undefined/v1, tell ann@b.example',
  'redis://cache:6379 refused ann@b.example',
  'at run (file:///app/node_modules/@nestjs/core/a.js:1:2)',
  'at Shop.#pay (/app/a.js:1:2)',
  'Is https://a.example/v1 down? See shop/api#12',
  'Invalid token: expired',
  'Used {"total_tokens":5000} of max_tokens: 4096',
  "Unexpected token '<', not valid JSON",
  'Failed to refresh token: ECONNREFUSED',
  'Could not reset password: user not found',
  'password authentication failed for user "ann"',
  "Access denied for user 'ann'@'db' (using password: YES)",
  'Bearer token is missing, and Basic authentication is off',
  'max_tokens=100 is too few for key=user:1 with bypass=true',
  'insert into "users" ("a", "b") values ($1, ?) - relation "users" does not exist',
  "Could not select a node from 'pool' in 30000 ms",
  "update failed for 'orders' after 5000 ms",
  'S3MultipartUploadCompletionHandlerV2 failed at da39a3ee5e6b4b0d3255bfef95601890afd80709',
])('keeps %j', (message) => {
  expect(described(message)).toBe(message);
});

it.each([
  (secret) => `postgres://ann:${secret}@db/shop`,
  (secret) => `postgres://ann:a/${secret}@db/shop`,
  (secret) => `https://${secret}@a.example/`,
  (secret) => `https://a.example/?k=${secret}`,
  (secret) => `{"password":"a ${secret}"}`,
  (secret) => `update t set a = 'b - ${secret}' - failed`,
])('hides a secret wherever the text is cut (%#)', (around) => {
  for (const length of [10, 300, 5000]) {
    const message = around('hunter2'.repeat(length));
    const storedByOlderInstance = `${message.slice(0, 40)}…`;
    expect(described(message) + redactedLine(storedByOlderInstance)).not.toContain('hunter');
  }
});

it('gets through huge and hostile messages', () => {
  const parts = ['a', ' ', '://', '://a:', '@', '?', '\\', "'", '"', 'a:', 'token={"', 'token=\\"'];
  for (const start of ['', 'select * ', 'cookie: ', 'password={', "password='", 'https://a:']) {
    for (const part of [...parts, "''", 'a; ', 'a.', '<a']) {
      expect(described(start + part.repeat(200_000)).length).toBeLessThan(202);
    }
  }
});

it('keeps no huge message alive for the sake of its description', () => {
  const before = liveHeap();
  const kept = Array.from({ length: 100 }, (_, id) => described(`${id} word `.repeat(100_000)));
  expect(liveHeap() - before).toBeLessThan(10e6);
  expect(new Set(kept).size).toBe(100);
});

const URL = 'https://ann:hunter2@api.example.com/v1?api_key=hunter2';
const SHOWN = 'https://***@api.example.com/v1?***';

it("logs no credential of a fallback's error, its name, its cause or its frames", async () => {
  const { service, lines } = await methods({}, { fallback: () => 'spare' });
  const error = Object.assign(new Error(`a ${URL}`, { cause: `b ${URL}` }), { name: `c ${URL}` });
  error.stack = `Error\n    at load (${URL})`;
  await service.outer(() => Promise.reject(error));
  expect(lines).toEqual([
    expect.stringContaining(
      `after c ${SHOWN}: a ${SHOWN}, caused by "b ${SHOWN}" | at load (${SHOWN})`,
    ),
  ]);
});

it("logs no credential of what users' code throws", async () => {
  const { fail, lines } = circuitWith({
    isFailure() {
      throw new Error(URL);
    },
  });
  await fail();
  expect(lines).toEqual([expect.stringContaining(`threw: ${SHOWN}`)]);
});

it.each<any>([
  { store: 'redis://:hunter2@cache:6379' },
  { redis: { host: 'cache', password: 'hunter2' } },
  { maxFails: new globalThis.URL('redis://:hunter2@cache?k=hunter2') },
  { maxFails: { client: new Redis({ password: 'hunter2', lazyConnect: true }).options } },
])('shows no credential of a wrong option (%#)', (options) => {
  expect(() => createCircuit(options)).toThrow(/cannot be|unknown option/);
  expect(() => createCircuit(options)).not.toThrow('hunter2');
});

describe.skipIf(!hasRedis)('in a fleet', () => {
  async function watcherOf(server) {
    const store = new RedisCircuitStore(clientOf(server), { prefix: 'circuit-breaker' });
    const imports = [CircuitBreakerDashboardModule.register({ public: true, path: 'ops' })];
    const root = { store, scheduler: undefined, circuits: [{ name: 'pay' }] };
    const { url, lines, registry } = await serve('express', { imports }, root);
    return async () => {
      await eventually(() => registry.get('pay').state).toBe('open');
      const frames = framesOf(await fetch(`${url}/ops/api/events`));
      const { value } = await frames.next();
      await frames.return(undefined);
      return [lines.join(), JSON.stringify(value)];
    };
  }

  async function recordsIn(admin: Redis) {
    const records: [string, string, string][] = [];
    for (const key of await admin.keys('*')) {
      if ((await admin.type(key)) !== 'hash') continue;
      for (const entry of Object.entries(await admin.hgetall(key))) records.push([key, ...entry]);
    }
    return records.filter(([, , value]) => value.includes('api.example.com'));
  }

  it("no log, record or dashboard has the credential, and the caller's error keeps it", async () => {
    const server = await redisServer();
    const seen = await watcherOf(server);
    const { circuit, lines } = await join(server, { maxFails: 1 });
    const error = new Error(`GET ${URL} failed`);
    expect(await drive(circuit).fail(1, error)).toBe(error);
    expect(error.message).toBe(`GET ${URL} failed`);
    const texts = [...(await seen()), lines.join(), String(await recordsIn(clientOf(server)))];
    for (const text of texts) {
      expect(text.replaceAll('\\/', '/')).toContain(`GET ${SHOWN} failed`);
      expect(text).not.toContain('hunter2');
    }
  });

  it('a reason that an older instance stored is repeated without it', async () => {
    const server = await redisServer();
    const admin = clientOf(server);
    const older = await join(server, { maxFails: 1 });
    await older.fail(1, new Error('api.example.com'));
    await eventually(() => recordsIn(admin)).toHaveLength(1);
    await older.module.close();
    const [[key, field, record]] = await recordsIn(admin);
    await admin.hset(key, field, record.replace('api.example.com', URL));
    for (const text of await (
      await watcherOf(server)
    )()) {
      expect(text).toContain(SHOWN);
      expect(text).not.toContain('hunter2');
    }
  });
});
