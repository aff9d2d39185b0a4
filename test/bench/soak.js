// npm run soak: millions of mixed calls must leave the heap flat, and closing must leave nothing.
import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { CircuitRegistry } from 'nestjs-circuit-breaker';
import { start } from './application.js';
import { Mixed, mixedWays } from './soak/mixed.js';
import { sleep, timers } from './soak/timers.js';
import { Waiting, waitingCallers } from './soak/waiting.js';

const [MIXED_CALLS, WAITING_CALLS, WAVE, CHECKS] = [10_000_000, 600_000, 200, 5];
const MAX_GROWTH = 2_000_000;
/** Longer than any call, wait or open interval here. */
const REST_MS = 300;

const app = await start([Mixed, Waiting], { defaults: { openInterval: 5, probeLease: 10 } });
const registry = app.get(CircuitRegistry);
const events = registry.events$.subscribe(() => undefined);
const { signal } = new AbortController();
const listeners = () => getEventListeners(signal, 'abort').length;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const counted = ({ calls }) => sum(Object.values(calls));
const snapshots = (prefix) =>
  registry
    .all()
    .filter(({ name }) => name.startsWith(prefix))
    .map((circuit) => circuit.snapshot());
const queued = () => sum(snapshots('Waiting').map((snapshot) => snapshot.queued ?? 0));

/** Makes the calls in waves, and lets everything come to rest before each look at the heap. */
async function soak(title, calls, ways, { afterWave, restingTimers = 0 }) {
  const heaps = [];
  let answered = 0;
  const answer = () => answered++;
  for (let call = 0; call < calls;) {
    for (const end = call + WAVE; call < end; call++) {
      ways[call % ways.length](call).then(answer, answer);
    }
    await new Promise(setImmediate);
    afterWave?.(call / WAVE);
    if (call % (calls / CHECKS) !== 0) continue;
    await sleep(REST_MS);
    assert.deepEqual(
      { unanswered: call - answered, queued: queued(), listeners: listeners() },
      { unanswered: 0, queued: 0, listeners: 0 },
    );
    assert.ok(timers.size <= restingTimers, `${timers.size} timers are left at rest`);
    globalThis.gc();
    heaps.push(process.memoryUsage().heapUsed);
    console.log(
      `${call.toLocaleString('en')} ${title} calls: heap ${(heaps.at(-1) / 1e6).toFixed(2)} MB`,
    );
  }
  assert.ok(Math.max(...heaps) - heaps[0] < MAX_GROWTH, 'the heap grew');
  console.table(
    Object.fromEntries(
      snapshots(title).map(({ name, calls, retries }) => [name, { ...calls, ...retries }]),
    ),
  );
}

const { ways, leave } = waitingCallers(app.get(Waiting), signal);
await soak('Waiting', WAITING_CALLS, ways, { afterWave: (wave) => wave % 20 === 0 && leave() });
// Not the circuits with both: a retry that finds no room is counted, and is not among those made.
for (const method of ['retried', 'queued', 'retriedStream', 'queuedStream']) {
  const snapshot = registry.get(`Waiting.${method}`).snapshot();
  const { made = 0 } = snapshot.retries ?? {};
  assert.equal(made > 0, method.startsWith('retried'), `${method} made ${made} retries`);
  assert.equal(counted(snapshot) - made, WAITING_CALLS / ways.length, `${method} miscounted`);
}

// Each of the three adaptive keys keeps a timer for seconds after its last refusal.
await soak('Mixed', MIXED_CALLS, mixedWays(app.get(Mixed), signal), { restingTimers: 3 });
assert.equal(sum(snapshots('Mixed').map(counted)), MIXED_CALLS, 'calls were lost or counted twice');

// Closing must find something of each sort to end, or the checks after it prove nothing.
const promise = registry.get('Mixed.promise');
promise.configure({ policy: 'max-fails', maxFails: 1, openInterval: '1h', backoff: undefined });
promise.reset();
await app
  .get(Mixed)
  .promise(1)
  .catch(() => undefined);
const circuit = registry.get('Waiting.queued');
circuit.configure({ maxConcurrent: 1, queueTimeout: '1h', timeout: '1h' });
circuit.reset();
const retry = { delay: '1h' };
const slowDown = Object.assign(new Error('down'), { headers: { 'retry-after': '3000' } });
let release;
const waiters = Promise.allSettled([
  circuit.execute(() => Promise.reject(slowDown), { retry, signal }),
  circuit.execute(() => new Promise((resolve) => (release = resolve))),
  circuit.execute(() => 0, { signal }),
]);
await sleep(1);
assert.deepEqual([queued(), listeners(), timers.size >= 4], [1, 1, true]);
await app.close();
assert.deepEqual([queued(), listeners()], [0, 0], 'waits are left');
release();
await waiters;

assert.equal(timers.size, 0, 'timers are left');
assert.ok(events.closed, 'the event stream is still open');
console.log(
  'Every call answered and counted once, the heap flat, and no timer, listener or waiter left.',
);
