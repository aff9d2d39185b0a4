// npm run bench [-- section ...]
import { RedisServer } from '../support/redis-server.js';
import { compare } from './compare.js';
import { redisLoad, reportCost, tripLatency } from './fleet.js';
import { loadAutocannon } from './peers/index.js';
import { printMachine } from './report.js';

const row = (label, subject, options, against, target) => ({
  label,
  subject,
  options,
  against,
  target,
});
const rate = (window) => ({ policy: 'failure-rate', window });
const adaptive = { policy: 'adaptive' };
const timeout = { timeout: 10_000 };

/** A pair of rows: a size, and ten times that. */
const growth = (subject, [small, smallOptions], [large, largeOptions]) => [
  row(small, subject, smallOptions),
  row(large, subject, largeOptions, { [small]: {} }),
];

const SECTIONS = {
  closed: () =>
    compare({
      title: 'A closed async call',
      rows: [
        row('floor', 'floor'),
        row(
          'ours',
          'ours',
          {},
          { floor: { atMost: 1.15 }, cockatiel: { atMost: 0.75 }, opossum: {} },
        ),
        row('ours, adaptive', 'ours', adaptive, { floor: {}, cockatiel: { atMost: 1 } }),
        row('cockatiel', 'cockatiel'),
        row('opossum', 'opossum'),
        row('ours, with a fallback', 'withFallback', {}, { floor: {} }),
        row('async context alone', 'asyncContext', {}, { floor: {} }),
        row(
          'ours, with maxConcurrent',
          'ours',
          { maxConcurrent: 10 },
          { floor: { atMost: 3 }, 'async context alone': {} },
        ),
        row('ours, two nested calls', 'nested', {}, { floor: {} }),
        row('ours, rate over 100 calls', 'ours', rate({ calls: 100 }), { floor: {} }),
        row('ours, rate over 10 s', 'ours', rate({ duration: '10s' }), { floor: {} }),
      ],
    }),
  refusal: () =>
    compare({
      title: 'A refusal',
      rows: [
        row('ours', 'oursRefusing', {}, { cockatiel: { atMost: 0.5 }, opossum: {} }),
        row('cockatiel', 'cockatielRefusing'),
        row('opossum', 'opossumRefusing'),
      ],
    }),
  timeout: () =>
    compare({
      title: 'A call with a timeout',
      rows: [
        row('ours', 'ours', timeout, { opossum: { atMost: 0.4 }, cockatiel: {} }),
        row('ours, adaptive', 'ours', { ...adaptive, ...timeout }, { opossum: { atMost: 0.45 } }),
        row('cockatiel', 'cockatielTimeout'),
        row('opossum', 'opossum', timeout),
      ],
    }),
  deadlines: () =>
    compare({
      title: 'A call inside a deadline',
      rows: [
        row('no deadline', 'ours'),
        row('async context alone', 'asyncContext'),
        row(
          'inside a deadline',
          'insideDeadline',
          {},
          { 'no deadline': {}, 'async context alone': {} },
        ),
        row('with a deadline of its own', 'ownDeadline', {}, { 'no deadline': {} }),
      ],
    }),
  retry: () =>
    compare({
      title: 'A first attempt that succeeds, and a call that need not queue',
      rows: [
        row('ours', 'ours', { retry: 3 }, { cockatiel: { atMost: 0.5 } }),
        row('ours, execute', 'executeWithRetry', {}, { cockatiel: {} }),
        row('cockatiel', 'cockatielRetry'),
        row('maxConcurrent', 'ours', { maxConcurrent: 10 }),
        row('with maxQueued', 'ours', { maxConcurrent: 10, maxQueued: 100 }, { maxConcurrent: {} }),
      ],
    }),
  dashboard: () =>
    compare({
      title: 'A closed call with the dashboard registered',
      rows: Object.entries({ plain: {}, 'adaptive, timeout': { ...adaptive, ...timeout } }).flatMap(
        ([label, options]) => [
          row(label, 'ours', options),
          row(`${label}, dashboard`, 'withDashboard', options, { [label]: {} }),
          row(
            `${label}, every call timed`,
            'withDashboard',
            { ...options, timesAll: true },
            { [label]: {} },
          ),
        ],
      ),
    }),
  memory: () =>
    compare({
      title: 'Memory of a closed circuit',
      unit: 'B',
      rounds: 3,
      rows: [
        row('ours, one key', 'oursMemory', {}, {}, { atMost: 1024 }),
        row('ours, one adaptive key', 'oursMemory', adaptive, {}, { atMost: 1024 }),
        row('cockatiel', 'cockatielMemory'),
        row('opossum', 'opossumMemory'),
      ],
    }),
  waiting: () =>
    compare({
      title: 'Memory of a call that waits in the queue',
      unit: 'B',
      rounds: 3,
      rows: ['method', 'execute', 'background', 'fetch', 'axios'].map((by) =>
        row(by, 'waitingMemory', { by }),
      ),
    }),
  shapes: () =>
    compare({
      title: 'Observables, objects and many methods',
      rows: [
        row('bare tap', 'observableFloor'),
        row('ours, Observable', 'oursObservable', {}, { 'bare tap': {} }),
        row('floor, an object', 'objects', { by: 'floor' }),
        row('ours, an object', 'objects', { by: 'ours' }, { 'floor, an object': {} }),
        row('floor, 100 classes', 'manyMethods', { by: 'floor' }),
        row(
          'ours, 100 classes',
          'manyMethods',
          { by: 'ours' },
          { 'floor, 100 classes': {}, 'cockatiel, 100 classes': {} },
        ),
        row('cockatiel, 100 classes', 'manyMethods', { by: 'cockatiel' }),
      ],
    }),
  async growth() {
    await compare({
      title: 'Growth, per call',
      rounds: 5,
      rows: [
        ...growth(
          'ours',
          ['window of 100,000 calls', rate({ calls: 1e5 })],
          ['window of 1,000,000 calls', rate({ calls: 1e6 })],
        ),
        ...growth(
          'ours',
          ['window of 1 s', rate({ duration: '1s' })],
          ['window of 10 s', rate({ duration: '10s' })],
        ),
        ...growth(
          'keys',
          ['10,000 keys', { distinct: 1e4, maxKeys: 1e4 }],
          ['100,000 keys', { distinct: 1e5, maxKeys: 1e5 }],
        ),
        ...growth(
          'keys',
          ['evicting from 10,000', { distinct: 1e6, maxKeys: 1e4 }],
          ['evicting from 100,000', { distinct: 1e6, maxKeys: 1e5 }],
        ),
        ...growth(
          'inFlight',
          ['1,000 in flight', { count: 1000 }],
          ['10,000 in flight', { count: 10_000 }],
        ),
      ],
    });
    await compare({
      title: 'Start-up, per provider',
      unit: 'µs',
      rounds: 3,
      rows: [
        ...growth(
          'startUp',
          ['100 decorated', { count: 100, isGuarded: true }],
          ['1,000 decorated', { count: 1000, isGuarded: true }],
        ),
        row('1,000 undecorated', 'startUp', { count: 1000 }),
      ],
    });
  },
  async http() {
    const autocannon = await loadAutocannon();
    await compare({
      title: 'An Express route under autocannon, 10 connections',
      unit: 'requests/s',
      file: 'test/bench/http-worker.js',
      // Many short rounds, because a shared machine's speed drifts by more than the 2 % at stake.
      processes: 8,
      rounds: 25,
      warmUps: 15,
      async run(worker) {
        const times = [];
        const load = autocannon({
          url: await worker.url(),
          connections: 10,
          amount: 1000,
          sampleInt: 20,
        });
        const result = await load.on('response', () => times.push(performance.now()));
        if (result.errors + result.non2xx > 0) throw new Error('The route failed');
        return (1000 * (times.length - 1)) / (times.at(-1) - times[0]);
      },
      rows: [
        row('undecorated', 'undecorated'),
        row('decorated', 'decorated', {}, { undecorated: { atLeast: 0.98 } }),
        row('undecorated again (the noise)', 'undecorated', {}, { undecorated: {} }),
      ],
    });
  },
  async redis() {
    const server = new RedisServer();
    try {
      await server.start();
    } catch (error) {
      console.log(
        `\nSkipped the Redis benchmarks (${error.message}). To get it: apt-get install redis-server`,
      );
      return;
    }
    const { port } = server;
    const watched = { ...rate({ duration: '1m' }), afterFailure: true };
    try {
      await compare({
        title: 'A closed call with the Redis store',
        rounds: 20,
        rows: [
          row('no store', 'oursShared'),
          row('store', 'oursShared', { port }, { 'no store': { atMost: 1.1 } }),
          row('rate, no store', 'oursShared', watched),
          row(
            'rate, store taking successes',
            'oursShared',
            { ...watched, port },
            { 'rate, no store': { atMost: 1.1 } },
          ),
        ],
      });
      await tripLatency(port);
      await redisLoad(port);
      await reportCost(port);
    } finally {
      await server.kill();
    }
  },
};

const chosen = process.argv.slice(2);
const unknown = chosen.find((name) => !Object.hasOwn(SECTIONS, name));
if (unknown) {
  console.error(
    `There is no section "${unknown}". Choose from: ${Object.keys(SECTIONS).join(', ')}.`,
  );
  process.exit(1);
}
printMachine();
for (const name of chosen.length > 0 ? chosen : Object.keys(SECTIONS)) await SECTIONS[name]();
