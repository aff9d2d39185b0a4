import { execFileSync } from 'node:child_process';
import { expect, it } from 'vitest';

it("leaves Node's promise hooks off after a probe, though another still hangs", () => {
  const script = `
      import { executionAsyncId } from 'node:async_hooks';
      import { setTimeout as sleep } from 'node:timers/promises';
      import { CircuitBreaker, createCircuit } from 'nestjs-circuit-breaker';
      const hooked = async () => (await sleep(1), await null, executionAsyncId() !== 0);
      const circuit = createCircuit({ maxFails: 1, openInterval: 1, probeLease: 1, logger: false });
      const before = await circuit.execute(hooked);
      await circuit.execute(() => Promise.reject()).catch(() => sleep(10));
      void circuit.execute(() => new Promise(() => undefined));
      await sleep(10);
      const probing = await circuit.execute(hooked);
      console.log(before, probing, await circuit.execute(hooked));`;
  const printed = execFileSync(process.execPath, ['--input-type=module', '-e', script], {
    env: { ...process.env, FORCE_COLOR: '0' },
  });
  // From Node 24, async context needs no hooks.
  expect(String(printed)).toBe(`false ${parseInt(process.versions.node) < 24} false\n`);
});

it("still ends the process with a stream's error that nobody handles", () => {
  const script = `
      import { Readable } from 'node:stream';
      import { createCircuit } from 'nestjs-circuit-breaker';
      const circuit = createCircuit();
      process.on('uncaughtException', ({ message }) => console.log(message + circuit.snapshot().fails));
      (await circuit.execute(() => new Readable())).destroy(new Error('unhandled '));`;
  const printed = execFileSync(process.execPath, ['--input-type=module', '-e', script]);
  expect(String(printed)).toBe('unhandled 1\n');
});
