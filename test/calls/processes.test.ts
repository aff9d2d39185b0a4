import { execFile, execFileSync } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, it } from 'vitest';
import { PATIENCE_MS } from '../support/patience.js';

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

describe('a script', () => {
  async function run(options, body) {
    const source = `
      import { createCircuit, inBackground } from 'nestjs-circuit-breaker';
      const circuit = createCircuit({ logger: false, ...${JSON.stringify(options)} });
      const hang = () => new Promise(() => {});
      const code = (error) => error.code;
      ${body}`;
    const command = ['--input-type=module', '--eval', source];
    return (
      await promisify(execFile)(process.execPath, command, { timeout: PATIENCE_MS })
    ).stdout.trim();
  }

  it('waits for a retry', async () => {
    const body = `let calls = 0;
      console.log(await circuit.execute(async () => { if (++calls < 3) throw new Error(); return calls; }, { retry: 3 }));`;
    expect(await run({}, body)).toBe('3');
  });

  it('waits for a timeout, also after a busy spell', async () => {
    const body = `for (let call = 0; call < 1000; call++) await circuit.execute(() => 1);
      console.log(await circuit.execute(hang).catch(code));`;
    expect(await run({ timeout: 200 }, body)).toBe('CIRCUIT_TIMEOUT');
  });

  it('waits for a queued call', async () => {
    const body = `circuit.execute(() => new Promise((resolve) => setTimeout(resolve, 200).unref()));
      console.log(await circuit.execute(() => 'served'));`;
    expect(await run({ maxConcurrent: 1, maxQueued: 1 }, body)).toBe('served');
  });

  it('waits for a background call through an open circuit, and then exits', async () => {
    const body = `await circuit.execute(() => Promise.reject(new Error())).catch(code);
      console.log(await inBackground(() => circuit.execute(async () => 'served')));`;
    expect(await run({ maxFails: 1, openInterval: 200 }, body)).toBe('served');
  });

  it('exits once it waits for nothing', async () => {
    const body = `for (let call = 0; call < 1000; call++) await circuit.execute(() => 1);
      await Promise.all([1, 2].map(() => circuit.execute(() => 1)));
      const signal = AbortSignal.timeout(50);
      const retry = { delay: '1h' };
      console.log(await circuit.execute(() => Promise.reject({ code: 'down' }), { retry, signal }).catch(code));`;
    const options = { timeout: '1h', maxConcurrent: 1, maxQueued: 1, queueTimeout: '1h' };
    expect(await run(options, body)).toBe('down');
  });
});
