import { createRequire } from 'node:module';
import { runInThisContext } from 'node:vm';
import * as common from '@nestjs/common';
import * as source from 'nestjs-circuit-breaker';
import { build } from 'rolldown';
import { expect, it } from 'vitest';

const NAMES = ['CircuitOpenError', 'CircuitBusyError', 'CircuitTimeoutError', 'CircuitConfigError'];

/** A second copy of the package, with classes of its own. */
async function minified() {
  const { output } = await build({
    input: 'lib/index.ts',
    external: /^(@nestjs|rxjs|node:)/,
    write: false,
    output: { format: 'cjs', minify: true },
  });
  const { code } = output[0];
  expect(code).not.toMatch(/class Circuit\w+Error/);
  const require = createRequire(import.meta.url);
  const exports: any = {};
  runInThisContext(`(exports, require) => {${code}\n}`)(exports, (name) =>
    name === '@nestjs/common' ? common : require(name),
  );
  return exports;
}

it('errors keep their names when minified', async () => {
  const copy = await minified();
  const errors = NAMES.map((name) => new copy[name]('pay', 1));
  expect(errors.map((error) => error.name)).toEqual(NAMES);
  expect(errors.map((error) => error.constructor.name)).toEqual(NAMES);
});

it("a user's subclass keeps its own name", () => {
  class Maintenance extends source.CircuitOpenError {}
  expect(new Maintenance('pay', 1).name).toBe('Maintenance');
});

it("isCircuitError knows refusals and timeouts, another copy's too", async () => {
  for (const copy of [source, await minified()]) {
    const answers = NAMES.map((name) => source.isCircuitError(new copy[name]('pay', 1)));
    expect(answers).toEqual([true, true, true, false]);
  }
});

it.each([
  null,
  undefined,
  'CIRCUIT_OPEN',
  { name: 'CircuitOpenError', code: 'CIRCUIT_OPEN', retryAfterMs: 1 },
  new common.ServiceUnavailableException(),
])('isCircuitError is false for %s', (value) => {
  expect(source.isCircuitError(value)).toBe(false);
});
