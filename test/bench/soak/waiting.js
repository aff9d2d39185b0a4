// Calls that wait, for a retry or for a slot, and every way that a wait can end.
import { CircuitBreaker, CircuitSignal } from 'nestjs-circuit-breaker';
import { defer, lastValueFrom, Observable, Subject, takeUntil } from 'rxjs';
import { decorate } from '../application.js';

let attempts = 0;

/** Takes a turn of the event loop, so that calls queue. Errors are independent, but for outages. */
function dependency(call) {
  const attempt = ++attempts;
  if (attempt % 2003 === 0) return new Promise(() => undefined);
  const fails = attempt % 13 === 0 || call % 50_000 < 2000;
  return new Promise((resolve, reject) =>
    setImmediate(() => (fails ? reject(new Error('down')) : resolve(call))),
  );
}

export class Waiting {
  async retried(call) {
    return dependency(call);
  }
  async queued(call) {
    return dependency(call);
  }
  retriedStream(call) {
    return defer(() => dependency(call));
  }
  queuedStream(call) {
    return defer(() => dependency(call));
  }
  async keyed(call) {
    return dependency(call);
  }
  async outer(call, signal) {
    return Promise.all([this.inner(call, signal), this.inner(call, signal)]);
  }
  async inner(call) {
    return dependency(call);
  }
}

const CIRCUIT = { policy: 'failure-rate', window: { calls: 50 }, timeout: 40 };
const RETRY = { retry: { attempts: 3, delay: 8, within: 60 } };
// A little under what each wave brings, so that most calls wait and some wait in vain.
const QUEUE = { maxConcurrent: 28, maxQueued: 60, queueTimeout: 20 };
// Keys come and go, so some are evicted while calls wait on them.
const KEYS = { key: (call) => (call >> 10) * 4 + (call % 4), maxKeys: 4, maxConcurrent: 12 };

function guard(method, options, returnType) {
  if (!returnType) CircuitSignal()(Waiting.prototype, method, 1);
  decorate(Waiting, method, [CircuitBreaker(options)], returnType);
}
guard('retried', { ...CIRCUIT, ...RETRY });
guard('queued', { ...CIRCUIT, ...QUEUE });
guard('retriedStream', { ...CIRCUIT, ...RETRY }, Observable);
guard('queuedStream', { ...CIRCUIT, ...QUEUE }, Observable);
guard('keyed', { ...CIRCUIT, ...RETRY, ...QUEUE, ...KEYS });
for (const method of ['outer', 'inner']) {
  guard(method, { name: 'Waiting.nested', ...CIRCUIT, ...RETRY, ...QUEUE });
}

/** Half of the callers stay for good, on `lasting`. The others go together at each `leave()`. */
export function waitingCallers(service, lasting) {
  let controller = new AbortController();
  const left = new Subject();
  const stays = (call) => call % 16 < 8;
  const signalled = (method) => (call) =>
    service[method](call, stays(call) ? lasting : controller.signal);
  const subscribed = (method) => (call) =>
    lastValueFrom(
      stays(call) ? service[method](call) : service[method](call).pipe(takeUntil(left)),
    );
  return {
    ways: [
      ...['retried', 'queued', 'keyed', 'outer'].map(signalled),
      ...['retriedStream', 'queuedStream'].map(subscribed),
    ],
    leave() {
      controller.abort();
      controller = new AbortController();
      left.next();
    },
  };
}
