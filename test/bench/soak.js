// npm run soak: ten million mixed calls must leave the heap flat, and closing must leave nothing.
import assert from 'node:assert/strict';
import { getEventListeners, setMaxListeners } from 'node:events';
import { CircuitBreaker, CircuitRegistry, CircuitSignal } from 'nestjs-circuit-breaker';
import { from, lastValueFrom, Observable } from 'rxjs';
import { decorate, start } from './application.js';

const [CALLS, WAVE, CHECKS] = [10_000_000, 200, 10];
const MAX_GROWTH = 2_000_000;

// Unreferenced timers show in none of Node's own lists, so they are counted here.
const timers = new Set();
const real = { setTimeout, clearTimeout };
globalThis.setTimeout = (work, delay) => {
  const timer = real.setTimeout(() => (timers.delete(timer), work()), delay);
  timers.add(timer);
  return timer;
};
globalThis.clearTimeout = (timer) => (timers.delete(timer), real.clearTimeout(timer));

const down = new Error('down');

/** Healthy spells and outages in turn, with the odd caller's mistake and hang. */
function dependency(call, mayHang) {
  if (mayHang && call % 5003 === 0) return new Promise(() => undefined);
  if (call % 97 === 0) return Promise.reject({ status: 404 });
  return call % 50_000 < 2000 ? Promise.reject(down) : Promise.resolve(call);
}

class Mixed {
  async promise(call) {
    return dependency(call);
  }
  async keyed(call) {
    return dependency(call);
  }
  async timed(call) {
    return dependency(call, true);
  }
  async adaptive(call) {
    return dependency(call, true);
  }
  observable(call) {
    return from(dependency(call, true));
  }
  async *iterable(call) {
    yield await dependency(call, true);
  }
  sync(call) {
    if (call % 50_000 < 2000) throw down;
    return call;
  }
}

const timeout = 20;
const RATE = {
  policy: 'failure-rate',
  window: { duration: 100 },
  rampUp: 5,
  backoff: { max: 20, jitter: 0.5 },
};
CircuitSignal()(Mixed.prototype, 'timed', 1);
decorate(Mixed, 'promise', [CircuitBreaker(RATE)]);
decorate(Mixed, 'keyed', [CircuitBreaker({ key: (call) => call, maxKeys: 1000, maxFails: 1 })]);
decorate(Mixed, 'timed', [CircuitBreaker({ timeout, maxConcurrent: 30, fallback: () => 0 })]);
decorate(Mixed, 'adaptive', [
  CircuitBreaker({ policy: 'adaptive', timeout, key: (call) => call % 3 }),
]);
decorate(Mixed, 'observable', [CircuitBreaker({ timeout })], Observable);
decorate(Mixed, 'iterable', [CircuitBreaker({ timeout })]);
decorate(Mixed, 'sync', [CircuitBreaker()], Number);

const app = await start([Mixed], { defaults: { openInterval: 5, probeLease: 10 } });
const [service, registry] = [app.get(Mixed), app.get(CircuitRegistry)];
const { signal } = new AbortController();
setMaxListeners(WAVE, signal);
const events = registry.events$.subscribe(() => undefined);
const WAYS = [
  (call) => service.promise(call),
  (call) => service.keyed(call),
  (call) => service.timed(call, signal),
  (call) => service.adaptive(call),
  (call) => lastValueFrom(service.observable(call)),
  async (call) => {
    for await (const value of service.iterable(call)) return value;
  },
  async (call) => service.sync(call),
];

const heaps = [];
for (let call = 0; call < CALLS;) {
  for (const end = call + WAVE; call < end; call++) {
    WAYS[call % WAYS.length](call).catch(() => undefined);
  }
  await new Promise(setImmediate);
  if (call % (CALLS / CHECKS) !== 0) continue;
  globalThis.gc();
  heaps.push(process.memoryUsage().heapUsed);
  console.log(`${call.toLocaleString('en')} calls: heap ${(heaps.at(-1) / 1e6).toFixed(2)} MB`);
}

await new Promise((resolve) => real.setTimeout(resolve, 2 * timeout));
const totals = registry.all().map((circuit) => circuit.snapshot().calls);
console.table(Object.fromEntries(registry.all().map(({ name }, index) => [name, totals[index]])));
const counted = totals.flatMap(Object.values).reduce((sum, count) => sum + count);

const promise = registry.get('Mixed.promise');
promise.configure({ policy: 'max-fails', maxFails: 1, openInterval: '1h', backoff: undefined });
promise.reset();
await service.promise(1).catch(() => undefined);
assert.ok(timers.size > 0, 'an open circuit holds a timer, or the next check proves nothing');
await app.close();

assert.equal(timers.size, 0, 'timers are left');
assert.equal(counted, CALLS, 'calls were lost or counted twice');
assert.ok(Math.max(...heaps) - heaps[0] < MAX_GROWTH, 'the heap grew');
assert.equal(getEventListeners(signal, 'abort').length, 0, 'abort listeners are left');
assert.ok(events.closed, 'the event stream is still open');
console.log('Every call counted once, the heap flat, and no timer or listener left.');
