import { inBackground } from 'nestjs-circuit-breaker';
import { expect, it } from 'vitest';
import { circuitWith, outcomeOf } from '../support/circuit.js';
import { liveHeap } from '../support/heap.js';

/** Kept, or what one test frees would be taken off the next one's weight. */
const weighed: unknown[] = [];

it.each(['max-fails', 'adaptive'])('memory stays flat, at under 1 KB a key: %s', async (policy) => {
  const { circuit } = circuitWith({ policy });
  weighed.push(circuit);
  const use = async (from, to) => {
    for (let key = from; key < to; key++) await circuit.for(`tenant-${key}`).execute(() => 1);
  };
  const empty = liveHeap();
  await use(0, 10_000);
  expect((liveHeap() - empty) / 10_000).toBeLessThan(1024);
  await use(10_000, 100_000);
  expect((liveHeap() - empty) / 10_000).toBeLessThan(1024);
  expect(circuit.snapshot().keys?.closed).toBe(10_000);
});

it('a key that is cut from a message does not keep the message', async () => {
  const { circuit } = circuitWith();
  weighed.push(circuit);
  const empty = liveHeap();
  for (let tenant = 0; tenant < 1000; tenant++) {
    const message = Buffer.from(`tenant-${tenant}-of-europe `.padEnd(50_000, 'x')).toString();
    await circuit.for(message.split(' ')[0]).execute(() => 1);
  }
  expect((liveHeap() - empty) / 1000).toBeLessThan(2048);
  expect(circuit.snapshot().keys?.closed).toBe(1000);
});

it('a waiting background call takes under 2.5 kB however many wait, and nothing once it has run', async () => {
  const { circuit } = circuitWith();
  weighed.push(circuit);
  const empty = liveHeap();
  for (const length of [10_000, 100_000]) {
    circuit.forceOpen();
    const job = inBackground(() =>
      Promise.all(Array.from({ length }, () => circuit.execute(() => 1))),
    );
    expect((liveHeap() - empty) / length).toBeLessThan(2500);
    circuit.reset();
    expect(await job).toHaveLength(length);
  }
  expect((liveHeap() - empty) / 100_000).toBeLessThan(50);
});

it('the background call beyond 100,000 is refused, and the log says why', async () => {
  const { circuit, lines } = circuitWith();
  circuit.forceOpen();
  const calls = await inBackground(() =>
    Array.from({ length: 100_001 }, (_, number) => outcomeOf(circuit.execute(() => number))),
  );
  expect(await calls.pop()).toMatchObject({ code: 'CIRCUIT_OPEN' });
  expect(lines.at(-1)).toContain('100,000 are waiting already');
  circuit.forceClosed();
  expect((await Promise.all(calls)).every((number, index) => number === index)).toBe(true);
});
