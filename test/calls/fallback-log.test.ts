import { CircuitOpenError } from 'nestjs-circuit-breaker';
import { throwError } from 'rxjs';
import { expect, it } from 'vitest';
import { boom, collect } from '../support/circuit.js';
import { methods } from '../support/methods.js';
import { deferred } from '../support/time.js';

async function withFallback(options = {}, own = {}) {
  const app = await methods({ maxFails: 9999, ...options }, { fallback: () => 'spare', ...own });
  return { ...app, swallow: (error) => app.service.outer(() => Promise.reject(error)) };
}

function readPrice(product?) {
  return product.price;
}

it('logs a bug behind a fallback as an error, with the method and the stack', async () => {
  const { service, lines } = await withFallback();
  expect(await service.outer(readPrice)).toBe('spare');
  expect(lines).toEqual([
    expect.stringMatching(
      /^error: Circuit "shared": Methods.outer fell back after TypeError: Cannot read .*'price'\) \| at readPrice \(.*fallback-log.test.ts:\d+:\d+\) \| at /,
    ),
  ]);
});

it('logs the same failure for each method, whatever it returns', async () => {
  const { service, swallow, lines } = await withFallback();
  await swallow(boom);
  collect(service.observable(() => throwError(() => boom)));
  service.sync(() => {
    throw boom;
  });
  expect(lines.map((line) => line.split(' | ')[0])).toEqual(
    ['outer', 'observable', 'sync'].map(
      (name) => `warn: Circuit "shared": Methods.${name} fell back after Error: boom`,
    ),
  );
});

it('logs a timeout, with its key', async () => {
  const { service, clock, lines } = await withFallback({ timeout: 100 }, { key: () => 'eu' });
  const answer = service.outer(() => deferred().promise);
  clock.advance(100);
  await answer;
  expect(lines).toEqual([
    'warn: Circuit "shared" key "eu": Methods.outer fell back after CircuitTimeoutError: CIRCUIT_TIMEOUT',
  ]);
});

it("says nothing of refusals, even another circuit's that count as failures", async () => {
  const { swallow, circuit, lines } = await withFallback({ isFailure: () => true });
  expect(await swallow(new CircuitOpenError('other', 1))).toBe('spare');
  circuit.forceOpen();
  expect(await swallow(boom)).toBe('spare');
  expect(lines).toEqual([expect.stringContaining('opened')]);
});

it('tells apart errors that differ only in their words', async () => {
  const { swallow, lines } = await withFallback();
  const words = ['disk full', 'bad certificate', 'disk full', 'no "a" at a@b', 'no "b" at c@d'];
  for (const message of words) await swallow(new Error(message));
  for (const error of [{ message: 'db down' }, { message: 'null pointer' }, 'text']) {
    await swallow(error);
  }
  expect(lines.map((line) => /after (?:Error: )?([^|]*)/.exec(line)![1].trim())).toEqual([
    'disk full',
    'bad certificate',
    'no "a" at a@b',
    'db down',
    'null pointer',
    '"text"',
  ]);
});

it('names the cause, unless the message does', async () => {
  const { swallow, lines } = await withFallback();
  for (const cause of ['bad certificate', 'wrong version', 'failed']) {
    await swallow(new Error('fetch failed', { cause: new Error(cause) }));
  }
  expect(lines.map((line) => /Error: ([^|]*) /.exec(line)![1])).toEqual([
    'fetch failed, caused by bad certificate',
    'fetch failed, caused by wrong version',
    'fetch failed',
  ]);
});

it('logs a repeated error once a minute, whatever ids its message holds', async () => {
  const { swallow, clock, lines } = await withFallback();
  const fail = (id) => swallow(new Error(`No answer for ${id}`));
  for (let id = 0; id < 50; id++) await fail(id);
  clock.advance(59_999);
  await fail(50);
  expect(lines).toHaveLength(1);
  clock.advance(1);
  await fail(51);
  expect(lines[1]).toContain(
    '(and 50 more since it was last logged) after Error: No answer for 51',
  );
});

it.each([
  ['one error', () => boom, 1],
  ["fetch's TypeError", () => new TypeError('fetch failed', { cause: boom }), 1],
  ['different errors', (id) => Object.assign(new Error('down'), { code: id }), 11],
])('a flood of %s does not hide a bug', async (_, errorFor, count) => {
  const { service, swallow, lines } = await withFallback();
  for (let id = 0; id < 200; id++) await swallow(errorFor(id));
  expect(lines.map((line) => line.slice(0, 4))).toEqual(Array(count).fill('warn'));
  await service.outer(readPrice);
  expect(lines.at(-1)).toMatch(/^error: .* at readPrice/);
});

it('a flood of one bug does not hide another', async () => {
  const { service, lines } = await withFallback();
  for (let call = 0; call < 50; call++) await service.outer(readPrice);
  await service.outer((order) => order.total);
  expect(lines).toEqual([expect.stringContaining("'price'"), expect.stringContaining("'total'")]);
});

it('remembers only the latest hundred errors', async () => {
  const { swallow, clock, lines } = await withFallback();
  await swallow({ code: 0 });
  await swallow({ code: 0 });
  for (let code = 1; code <= 100; code++) {
    clock.advance(10_000);
    await swallow({ code });
  }
  await swallow({ code: 0 });
  expect(lines.at(-1)).toMatch(/fell back after an object$/);
});

it("keeps users' text on one line, and out of the frames", async () => {
  const { swallow, lines } = await withFallback();
  await swallow(Object.assign(new Error('a\n    at forged'), { name: 'Odd\nError' }));
  expect(lines[0]).toContain('Odd\\u000aError: a\\u000a    at forged | at ');
  expect(lines[0]).not.toMatch(/\n|\| at forged/);
});

it.each([
  [null, 'null'],
  ['down', '"down"'],
  [{ card: '4242' }, 'an object'],
  [Object.defineProperty(new Error('odd'), 'name', { get: readPrice }), 'odd'],
])('still falls back for odd error %#', async (error, text) => {
  const { swallow, lines } = await withFallback();
  expect(await swallow(error)).toBe('spare');
  expect(lines).toEqual([`warn: Circuit "shared": Methods.outer fell back after ${text}`]);
});
