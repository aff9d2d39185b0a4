import { spawnSync } from 'node:child_process';
import { createCircuit } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { SystemClock } from '../../lib/circuit/time/system-clock.js';
import { collect, drive } from '../support/circuit.js';
import { PATIENCE_MS } from '../support/patience.js';

const HOUR = 3_600_000;

async function opened() {
  const story = drive(createCircuit({ maxFails: 1, logger: false }));
  const states = collect(story.circuit.state$);
  await story.fail();
  return { ...story, states };
}

function run(body) {
  const source = `import { createCircuit } from 'nestjs-circuit-breaker'; ${body}`;
  return spawnSync(process.execPath, ['--input-type=module', '-e', source], {
    encoding: 'utf8',
    timeout: PATIENCE_MS,
  });
}

describe('the default scheduler', () => {
  it('lets the process exit while a circuit is open', () => {
    const { status, stdout } = run(`
      const circuit = createCircuit({ maxFails: 1, openInterval: '1h', timeout: '1h', logger: false });
      await circuit.execute(() => Promise.reject(1)).catch(() => {});
      console.log(circuit.state);`);
    expect([status, stdout]).toEqual([0, 'open\n']);
  });

  it("obeys Node's fake timers", () => {
    const { stdout } = run(`
      import { mock } from 'node:test';
      const circuit = createCircuit({ maxFails: 1, logger: false });
      mock.timers.enable();
      await circuit.execute(() => Promise.reject(1)).catch(() => {});
      mock.timers.tick(3000);
      const wait = circuit.snapshot().retryAfterMs;
      mock.timers.tick(2000);
      console.log(wait, circuit.state);`);
    expect(stdout).toContain('2000 half-open');
  });

  it.each([{}, { toFake: ['setTimeout', 'clearTimeout'] as any }])(
    "obeys Vitest's fake timers with %o",
    async (options) => {
      vi.useFakeTimers(options);
      const { states } = await opened();
      vi.advanceTimersByTime(4900);
      expect(states.values).toEqual(['closed', 'open']);
      vi.advanceTimersByTime(100);
      expect(states.values).toEqual(['closed', 'open', 'half-open']);
      expect(vi.getTimerCount()).toBe(0);
    },
  );

  it.each([HOUR, 1500])('is not fooled by a wall clock set back %d ms', async (shift) => {
    vi.useFakeTimers();
    const { circuit } = await opened();
    vi.setSystemTime(Date.now() - shift);
    vi.advanceTimersByTime(2000);
    expect(circuit.snapshot().retryAfterMs).toBe(3000);
    vi.advanceTimersByTime(3000);
    expect(circuit.state).toBe('half-open');
  });

  it('is not fooled by a real wall clock set forward', () => {
    let shift = 0;
    const real = Date.now;
    // A bound function looks native, as the system's clock does.
    const shifted = (() => real() + shift).bind(undefined);
    Date.now = shifted;
    try {
      const scheduler = new SystemClock();
      const before = scheduler.now();
      shift = HOUR;
      expect(scheduler.now() - before).toBeLessThan(HOUR / 2);
    } finally {
      Date.now = real;
    }
  });

  it('does not run fast when timers fire a millisecond early', () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    let wall = 1000;
    vi.spyOn(Date, 'now').mockImplementation(() => wall);
    const scheduler = new SystemClock();
    for (let round = 0; round < 50; round++) {
      scheduler.after(10, vi.fn(), false);
      wall += 9;
      vi.advanceTimersByTime(10);
      wall += 1;
    }
    expect(scheduler.now()).toBe(1500);
  });
});
