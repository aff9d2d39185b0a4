// Each subject sets itself up, and returns a function that measures one round.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import axios from 'axios';
import { Redis } from 'ioredis';
import {
  CircuitBreaker,
  CircuitRegistry,
  createCircuit,
  guardAxios,
  guardFetch,
  inBackground,
  withDeadline,
} from 'nestjs-circuit-breaker';
import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';
import { RedisCircuitStore } from 'nestjs-circuit-breaker/redis';
import { Observable, of, tap } from 'rxjs';
import { decorate, guarded, plain, start } from './application.js';
import { loadCockatiel, loadOpossum } from './peers/index.js';

const ROUND_MS = 120;
const BATCH = 10_000;
const HOUR = 3_600_000;

const work = async (value) => value + 1;
const fail = () => Promise.reject(new Error('down'));
const ignore = () => undefined;
const ok = (value) => value;
const rethrow = (error) => {
  throw error;
};

/** Nanoseconds per call. `runBatch` makes BATCH calls. */
const timed = (runBatch) => async () => {
  const began = performance.now();
  let calls = 0;
  for (; performance.now() - began < ROUND_MS; calls += BATCH) {
    await runBatch(calls);
    // Timers and sockets get their turn, as on a server.
    await new Promise(setImmediate);
  }
  return ((performance.now() - began) * 1e6) / calls;
};

const calling = (service) =>
  timed(async () => {
    for (let call = 0; call < BATCH; call++) {
      if ((await service.get(call)) !== call + 1) throw new Error('Wrong result');
    }
  });

const refused = (service) =>
  timed(async () => {
    for (let call = 0; call < BATCH; call++) {
      try {
        await service.get(call);
      } catch {
        continue;
      }
      throw new Error('The call was admitted');
    }
  });

const subscribing = (service) =>
  timed(() => {
    let values = 0;
    for (let call = 0; call < BATCH; call++) service.get(call).subscribe(() => values++);
    if (values !== BATCH) throw new Error('Values were lost');
  });

/** Held for good: what one round frees would be taken off the next one's weight. */
const everythingWeighed = [];

/** Bytes for each of 10,000 things that `create` makes and calls once. */
const weighed = (create) => async () => {
  const heap = () => (globalThis.gc(), process.memoryUsage().heapUsed);
  const [make, kept] = [await create(), []];
  everythingWeighed.push(kept);
  const before = heap();
  for (let index = 0; index < BATCH; index++) kept.push(await make(index));
  const bytes = (heap() - before) / kept.length;
  for (const thing of kept) thing.shutdown?.();
  return bytes;
};

const hang = () => new Promise(ignore);
const QUEUE = { maxConcurrent: 1, maxQueued: 100_000 };
const queue = () => createCircuit({ ...QUEUE, logger: false });
/** Never asked: the one running request hangs in a stand-in for the network. */
const URL = 'http://127.0.0.1/items';

/** Gives a function that runs its work as part of one job, which never ends. */
function inJob() {
  let run;
  void inBackground(() => ((run = AsyncResource.bind((work) => work())), hang()));
  return run;
}

/** Each gives a function that makes one call, on a circuit whose first call never ends. */
const WAITING = {
  async method() {
    const { service } = await guarded(hang, QUEUE, { returnType: Promise });
    return (index) => service.get(index);
  },
  execute:
    (circuit = queue()) =>
    () =>
      circuit.execute(hang),
  background:
    (circuit = queue(), job = inJob()) =>
    () =>
      job(() => circuit.execute(hang)),
  fetch:
    (send = guardFetch(queue(), { fetch: hang })) =>
    () =>
      send(URL),
  axios:
    (client = guardAxios(axios.create({ adapter: hang }), queue())) =>
    () =>
      client.get(URL),
};

function cockatielBreaker({ circuitBreaker, handleAll, ConsecutiveBreaker }) {
  return circuitBreaker(handleAll, { halfOpenAfter: HOUR, breaker: new ConsecutiveBreaker(5) });
}

const throughCockatiel = (policy, run) => plain((value) => policy.execute(() => run(value)));

async function throughOpossum(run, options) {
  const breaker = new (await loadOpossum())(run, {
    timeout: false,
    resetTimeout: HOUR,
    ...options,
  });
  return plain((value) => breaker.fire(value));
}

async function tripped(service) {
  for (let call = 0; call < 5; call++) await service.get().catch(ignore);
  return refused(service);
}

/** Classes compiled one by one, so that each method has type feedback of its own, as in real code. */
function manyClasses(count, body, decorator) {
  return Array.from({ length: count }, (_, index) => {
    const source = `return class Service${index} { field${index} = 1; async inner(value) { return value + 1; } ${body} }`;
    const type = new Function('ok', 'rethrow', source)(ok, rethrow);
    return decorator ? decorate(type, 'get', [decorator]) : type;
  });
}

const MANY_METHODS = {
  floor: 'get(value) { return this.inner(value).then(ok, rethrow); }',
  ours: 'async get(value) { return value + 1; }',
  cockatiel: 'get(value) { return this.policy.execute(() => this.inner(value)); }',
};

export const SUBJECTS = {
  floor: async () => calling(await plain((value) => work(value).then(ok, rethrow))),
  async asyncContext() {
    const storage = new AsyncLocalStorage();
    return calling(await plain((value) => storage.run({}, work, value).then(ok, rethrow)));
  },
  ours: async (options) => calling((await guarded(work, options)).service),
  /** Rows, not numbers: a result that is an object is looked at, in case it is a stream. */
  async objects({ by }) {
    const find = async (id) => ({ id });
    const service =
      by === 'ours'
        ? (await guarded(find)).service
        : await plain((id) => find(id).then(ok, rethrow));
    return timed(async () => {
      for (let call = 0; call < BATCH; call++) {
        if ((await service.get(call)).id !== call) throw new Error('Wrong result');
      }
    });
  },
  async nested() {
    const { service, circuit } = await guarded(async (value) => circuit.execute(() => work(value)));
    return calling(service);
  },
  async insideDeadline() {
    const round = await SUBJECTS.ours();
    return () => withDeadline(HOUR, round);
  },
  async ownDeadline() {
    const { service } = await guarded(work);
    return calling({ get: (value) => withDeadline(HOUR, () => service.get(value)) });
  },
  /** `timesAll` starts the meter's second anew so often that every call is timed, as on a quiet circuit. */
  async withDashboard({ timesAll, ...options }) {
    const imports = [CircuitBreakerDashboardModule.register({ public: true })];
    const { app, service } = await guarded(work, options, { imports });
    if (!timesAll) return calling(service);
    const { meter } = app.get(CircuitRegistry).breaker('bench');
    return calling({ get: (value) => (value % 200 === 0 && meter.take(), service.get(value)) });
  },
  withFallback: () => SUBJECTS.ours({ fallback: ignore }),
  cockatiel: async () =>
    calling(await throughCockatiel(cockatielBreaker(await loadCockatiel()), work)),
  opossum: async (options) => calling(await throughOpossum(work, options)),

  async cockatielTimeout() {
    const cockatiel = await loadCockatiel();
    const policy = cockatiel.wrap(
      cockatielBreaker(cockatiel),
      cockatiel.timeout(10_000, 'aggressive'),
    );
    return calling(await throughCockatiel(policy, work));
  },

  async cockatielRetry() {
    const cockatiel = await loadCockatiel();
    const backoff = new cockatiel.ExponentialBackoff();
    const retry = cockatiel.retry(cockatiel.handleAll, { maxAttempts: 2, backoff });
    return calling(
      await throughCockatiel(cockatiel.wrap(retry, cockatielBreaker(cockatiel)), work),
    );
  },
  async executeWithRetry() {
    const { circuit } = await guarded(work);
    return calling(await plain((value) => circuit.execute(() => work(value), { retry: 3 })));
  },

  oursRefusing: async () =>
    tripped((await guarded(async () => fail(), { openInterval: HOUR })).service),
  cockatielRefusing: async () =>
    tripped(await throughCockatiel(cockatielBreaker(await loadCockatiel()), fail)),
  opossumRefusing: async () => tripped(await throughOpossum(fail)),

  oursMemory: (options) =>
    weighed(async () => {
      const { service } = await guarded(work, { ...options, key: (index) => `tenant-${index}` });
      return async (index) => (await service.get(index), service);
    }),
  waitingMemory: ({ by }) =>
    weighed(async () => {
      const call = await WAITING[by]();
      call(0);
      // In a list, or it would be awaited.
      const waiting = [];
      return (index) => (waiting.push(call(index)), waiting);
    }),
  cockatielMemory: () =>
    weighed(async () => {
      const cockatiel = await loadCockatiel();
      return (index, breaker = cockatielBreaker(cockatiel)) =>
        breaker.execute(() => index).then(() => breaker);
    }),
  opossumMemory: () =>
    weighed(async () => {
      const Opossum = await loadOpossum();
      return (index, breaker = new Opossum(work, { timeout: false })) =>
        breaker.fire(index).then(() => breaker);
    }),

  observableFloor: async () =>
    subscribing(await plain((value) => of(value).pipe(tap({ error: ignore, complete: ignore })))),
  oursObservable: async () =>
    subscribing((await guarded((value) => of(value), {}, { returnType: Observable })).service),

  /** `afterFailure` makes the fleet want successes, which are then batched and sent. */
  async oursShared({ port, afterFailure, ...options }) {
    const store =
      port && new RedisCircuitStore(new Redis(port, '127.0.0.1'), { prefix: String(process.pid) });
    const { service, circuit } = await guarded(work, options, {
      root: { store: store || undefined },
    });
    if (afterFailure) await circuit.execute(fail).catch(ignore);
    if (port && circuit.snapshot().store !== 'connected') throw new Error('Not connected');
    return calling(service);
  },

  async manyMethods({ by }) {
    const types = manyClasses(100, MANY_METHODS[by], by === 'ours' && CircuitBreaker());
    const app = await start(types);
    const services = types.map((type) => app.get(type));
    if (by === 'cockatiel') {
      for (const service of services) service.policy = cockatielBreaker(await loadCockatiel());
    }
    return calling({ get: (value) => services[value % services.length].get(value) });
  },

  /** Calls go round `distinct` keys; more of those than `maxKeys` means an eviction on every call. */
  async keys({ distinct, maxKeys }) {
    let next = 0;
    const names = Array.from({ length: distinct }, (_, index) => `tenant-${index}`);
    const { service } = await guarded(work, { maxKeys, key: () => names[next++ % distinct] });
    for (let call = 0; call < maxKeys; call++) await service.get(call);
    return calling(service);
  },

  async inFlight({ count }) {
    const { service } = await guarded(work, { timeout: 10_000 });
    return timed(async () => {
      for (let done = 0; done < BATCH; done += count) {
        await Promise.all(Array.from({ length: count }, (_, call) => service.get(call)));
      }
    });
  },

  /** Microseconds for each provider, from decorating to a started application. */
  startUp:
    ({ count, isGuarded }) =>
    async () => {
      const types = manyClasses(count, MANY_METHODS.ours);
      const began = performance.now();
      if (isGuarded) for (const type of types) decorate(type, 'get', [CircuitBreaker()]);
      const app = await start(types);
      const elapsed = performance.now() - began;
      await app.close();
      return (elapsed * 1000) / count;
    },
};
