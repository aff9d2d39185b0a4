import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { chance } from '../../bench/scenarios/chance.js';
import { boom } from '../../support/circuit.js';
import { adaptive } from './story.js';

const manual = readFileSync('docs/adaptive.md', 'utf8').split('\n');

/** The numbers in the manual's row for a dependency, from its second cell. */
function figuresOf(dependency: string) {
  const cells = manual.find((line) => line.startsWith(`| ${dependency}`))!.split('|');
  return cells[2].match(/\d+(\.\d+)?/g)!.map(Number);
}

describe("the manual's figures for a dependency that", () => {
  it('slows to 900 ms', async () => {
    const { run, after } = await adaptive();
    expect(await run(() => after(900), 10)).toMatchObject({ CIRCUIT_BUSY: 0, CIRCUIT_OPEN: 0 });
  });

  it('fails a quarter of the calls', async () => {
    const [percent] = figuresOf('fails a quarter');
    const { run, after } = await adaptive();
    const { next } = chance('errors');
    const seen = await run(() => after(20, next() < 0.25 && boom), 60);
    expect(seen.CIRCUIT_BUSY + seen.CIRCUIT_OPEN).toBeLessThan(60 * percent);
  });

  it('queues', async () => {
    const [seconds, timeouts, milliseconds] = figuresOf('serves 40 a second, and queues');
    const { run, queue, limit, circuit, clock } = await adaptive();
    const dependency = queue(40);
    await run(dependency, seconds);
    expect(limit()?.cause).toBe('latency');
    await run(dependency, 3);
    let longest = 0;
    await run(async () => {
      const start = clock.now();
      await dependency();
      longest = Math.max(longest, clock.now() - start);
    }, 20);
    expect(longest).toBeLessThan(milliseconds);
    expect(circuit.snapshot().calls.failed).toBeLessThan(timeouts);
  });

  it('rejects', async () => {
    const [seconds, percent] = figuresOf('serves 40 a second, and rejects');
    const { run, throttled, limit } = await adaptive();
    const dependency = throttled(40);
    await run(dependency, seconds);
    expect(limit()?.cause).toBe('errors');
    const { ok, failed } = await run(dependency, 30);
    expect((100 * failed) / 3000).toBeLessThan(percent);
    expect(ok).toBeGreaterThan(0.95 * 40 * 30);
  });

  it.each([
    ['is down', 'down'],
    ['hangs', 'hung'],
  ])('%s', async (row, dependency) => {
    const [seconds] = figuresOf(row);
    const story = await adaptive();
    await story.run(story[dependency], seconds - 0.06);
    expect(story.circuit.state).toBe('closed');
    await story.run(story[dependency], 0.05);
    expect(story.circuit.state).toBe('open');
  });

  it('hangs with no timeout', async () => {
    const { run, hung, circuit, lines } = await adaptive({ timeout: null });
    await run(hung, 59, 10);
    expect(circuit.state).toBe('closed');
    await run(hung, 2, 10);
    expect(lines.join()).toMatch(/opened: no answer in 60/);
  });

  it('is back', async () => {
    const [closing, rising] = figuresOf('is back');
    const { run, runUntil, down, healthy, clock, limit } = await adaptive();
    await run(down, 10);
    const start = clock.now();
    await runUntil('closed', healthy);
    expect(clock.now() - start).toBeLessThan(1000 * closing);
    await run(healthy, 0.03);
    expect(limit()).toEqual({ cause: 'recovery', rate: expect.closeTo(35, -1) });
    await run(healthy, rising);
    expect((await run(healthy, 5)).CIRCUIT_BUSY).toBe(0);
  });
});
