// Calls that are answered without a wait, in every kind of result.
import { CircuitBreaker, CircuitSignal } from 'nestjs-circuit-breaker';
import { from, lastValueFrom, Observable } from 'rxjs';
import { decorate } from '../application.js';

const down = new Error('down');

/** Healthy spells and outages in turn, with the odd caller's mistake and hang. */
function dependency(call, mayHang) {
  if (mayHang && call % 5003 === 0) return new Promise(() => undefined);
  if (call % 97 === 0) return Promise.reject({ status: 404 });
  return call % 50_000 < 2000 ? Promise.reject(down) : Promise.resolve(call);
}

export class Mixed {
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

export const mixedWays = (service, signal) => [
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
