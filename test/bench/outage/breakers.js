import { Redis } from 'ioredis';
import { CircuitSignal } from 'nestjs-circuit-breaker';
import { RedisCircuitStore } from 'nestjs-circuit-breaker/redis';
import { guarded } from '../application.js';
import { loadCockatiel, loadOpossum } from '../peers/index.js';
import { SETTINGS } from './parameters.js';

const { timeout, failurePercent, window, minimumCalls, openInterval, rampUp } = SETTINGS;

const OURS = {
  policy: 'failure-rate',
  failureRateThreshold: failurePercent,
  window: { duration: window },
  minimumCalls,
  openInterval,
  timeout,
};

const ADAPTIVE = { policy: 'adaptive', timeout };

async function ours({ redis, ...options }, { request, ignoresSignal, onOpen, redisPort, prefix }) {
  const client = redis ? new Redis(redisPort, '127.0.0.1') : undefined;
  const store = client && new RedisCircuitStore(client, { prefix });
  const { app, service, circuit } = await guarded(request, options, {
    root: { store },
    parameter: ignoresSignal ? undefined : CircuitSignal(),
  });
  circuit.state$.subscribe((state) => state === 'open' && onOpen());
  return {
    call: () => service.get(),
    isClosed: () => circuit.state === 'closed',
    async close() {
      await app.close();
      client?.disconnect();
    },
  };
}

function withTimeout(request, limit) {
  const signal = AbortSignal.timeout(limit);
  return new Promise((resolve, reject) => {
    signal.addEventListener('abort', () => reject(signal.reason));
    request(signal).then(resolve, reject);
  });
}

/** Each has its settings, and a function that puts it around `request(signal)`. */
export const BREAKERS = {
  'no breaker': {
    settings: { timeout },
    create: (settings, { request }) => ({
      call: () => withTimeout(request, settings.timeout),
    }),
  },
  opossum: {
    settings: {
      timeout,
      errorThresholdPercentage: failurePercent,
      rollingCountTimeout: window,
      volumeThreshold: minimumCalls,
      resetTimeout: openInterval,
    },
    async create(settings, { request, onOpen }) {
      // Its abort controller is shared between calls, so each request ends itself instead.
      const breaker = new (await loadOpossum())(() => request(AbortSignal.timeout(timeout)), {
        ...settings,
      });
      breaker.on('open', onOpen);
      return { call: () => breaker.fire(), close: () => breaker.shutdown() };
    },
  },
  cockatiel: {
    settings: {
      timeout,
      threshold: failurePercent / 100,
      duration: window,
      minimumRps: (minimumCalls * 1000) / window,
      halfOpenAfter: openInterval,
    },
    async create({ timeout: limit, halfOpenAfter, ...sampling }, { request, onOpen }) {
      const cockatiel = await loadCockatiel();
      const breaker = cockatiel.circuitBreaker(cockatiel.handleAll, {
        halfOpenAfter,
        breaker: new cockatiel.SamplingBreaker(sampling),
      });
      breaker.onBreak(onOpen);
      const policy = cockatiel.wrap(breaker, cockatiel.timeout(limit, 'aggressive'));
      return { call: () => policy.execute(({ signal }) => request(signal)) };
    },
  },
  ours: { settings: OURS, create: ours },
  'ours + rampUp': { settings: { ...OURS, rampUp }, create: ours },
  'ours + Redis + rampUp': { settings: { ...OURS, rampUp, redis: true }, create: ours },
  'ours, adaptive': { settings: ADAPTIVE, create: ours },
  'ours, adaptive + Redis': { settings: { ...ADAPTIVE, redis: true }, create: ours },
};
