// Random jobs beside other calls, through outages, aborts and operators' actions.
import { createCircuit, inBackground, withDeadline } from 'nestjs-circuit-breaker';
import { expect, it } from 'vitest';
import { chance } from '../../bench/scenarios/chance.js';
import { VirtualTime } from '../../bench/scenarios/virtual-time.js';

const FIRST = Number(process.env.SEED ?? 1);
const SEEDS = Array.from({ length: Number(process.env.RUNS ?? 40) }, (_, run) => FIRST + run);
const TROUBLE_MS = 6000;
const REFUSALS = ['CIRCUIT_OPEN', 'CIRCUIT_BUSY'];

async function story(seed, time: VirtualTime) {
  const { next, between } = chance('background', seed);
  const pick = (...choices) => choices[Math.floor(next() * choices.length)];
  const at = (work) => time.after(between(0, TROUBLE_MS), work);
  const faults: string[] = [];
  const circuits = ['outer', 'inner'].map((name) =>
    createCircuit({
      name,
      logger: false,
      policy: pick('adaptive', 'adaptive', 'max-fails', 'failure-rate'),
      openInterval: pick(null, 300),
      timeout: pick(false, 500),
      maxConcurrent: pick(null, 1, 3),
      rampUp: pick(null, null, 1000),
      halfOpenCalls: pick(1, 1, 3),
    }),
  );
  for (const circuit of circuits) {
    if (circuit.options.maxConcurrent) circuit.configure({ maxQueued: pick(null, 5) });
  }
  const downAt = between(0, TROUBLE_MS);
  let [open, ended] = [0, 0];

  function request() {
    const isDown = time.now > downAt && time.now < Math.min(TROUBLE_MS, downAt + 2000);
    const status = isDown ? 500 : time.now < TROUBLE_MS && next() < 0.1 && pick(429, 503, 404);
    const headers = status === 429 && next() < 0.3 ? { 'retry-after': '1' } : {};
    const error = Object.assign(new Error('No'), { response: { status, headers } });
    return new Promise((resolve, reject) => {
      time.after(between(1, 40), () => (status ? reject(error) : resolve('ok')));
    });
  }

  /** Calls nest in one order only, so none of them may be refused for a deadlock. */
  function call(isBackground, level = pick(0, 1), key = pick('', '', 'eu'), depth = 0) {
    const attempts = pick(1, 3);
    const controller = new AbortController();
    if (next() < 0.05) at(() => controller.abort());
    let runs = 0;
    async function work() {
      if (++runs > attempts) faults.push('a call ran too often');
      if (depth > 1 || next() < 0.7) return request();
      if (next() < 0.5) await request();
      const inner = () => call(isBackground, Math.max(level, pick(0, 1)), key, depth + 1);
      return Promise.all(Array.from({ length: pick(1, 2, 4) }, inner));
    }
    const circuit = key ? circuits[level].for(key) : circuits[level];
    open++;
    const answer = circuit.execute(work, { retry: attempts, signal: controller.signal });
    void answer
      .catch(({ code }) => {
        if (isBackground && REFUSALS.includes(code)) faults.push(`a background call got ${code}`);
      })
      .finally(() => (open--, ended++));
    return answer;
  }

  const several = () => Promise.allSettled(Array.from({ length: pick(1, 20) }, () => call(true)));
  for (let job = 0; job < 6; job++) {
    const limit = pick(false, false, 1500);
    at(() => withDeadline(limit, () => inBackground(several)).catch(() => undefined));
  }
  for (let user = pick(0, 60, 300); user > 0; user--) at(() => call(false).catch(() => undefined));
  for (let action = 0; action < 4; action++) {
    const circuit = pick(...circuits);
    const change = pick({ maxConcurrent: 2 }, { policy: 'adaptive' }, { policy: 'max-fails' });
    const name = pick('forceOpen', 'forceClosed', 'reset', 'configure');
    at(() => (name === 'configure' ? circuit.configure(change) : circuit[name]()));
  }

  await time.runUntil(TROUBLE_MS + 1);
  for (const circuit of circuits) if (circuit.snapshot().forced) circuit.reset();
  while (open > 0 && time.now < 120_000) await time.runUntil(time.now + 100);
  const waiting = circuits.map((circuit) => circuit.snapshot().background?.waiting ?? 0);
  return { faults, open, waiting, hasRun: ended > 0 };
}

it.each(SEEDS)('every background call ends, and none in a refusal (seed %s)', async (seed) => {
  const time = new VirtualTime();
  const seen = await time.standIn(chance('jitter', seed).next, () => story(seed, time));
  expect(seen).toEqual({ faults: [], open: 0, waiting: [0, 0], hasRun: true });
});
