import { chance } from './chance.js';
import {
  autoscaled,
  lagging,
  pool,
  queueing,
  quota,
  restarting,
  switched,
  throttling,
} from './dependencies.js';
import { drawHealthy, drawModest, KINDS, MODEST_KINDS } from './healthy.js';

/** What all scenarios of a seed have in common. Times are milliseconds, and `rate` is calls a second. */
function drawSetting(draw, overrides, mostCalls) {
  const latency = draw.across(5, 1000);
  const timeout = Math.round(latency * draw.between(10, 40));
  const setting = {
    instances: Math.floor(draw.across(1, 17)),
    rate: draw.across(1, 500),
    latency,
    /** Of the latency's logarithm: the slowest hundredth takes 2 to 6 times the median. */
    spread: draw.between(0.3, 0.8),
    timeout,
    start: Math.max(20_000, timeout),
    duration: Math.round(draw.across(5000, 180_000)),
    ...overrides,
  };
  const seconds = (setting.start + setting.duration) / 1000;
  setting.rate = Math.min(setting.rate, mostCalls / seconds / setting.instances);
  const isTroubled = (now) => now >= setting.start && now < setting.start + setting.duration;
  return {
    ...setting,
    load: (setting.instances * setting.rate) / 1000,
    during: (value, otherwise) => (now) => (isTroubled(now) ? value : otherwise),
  };
}

const unlimited = () => switched(() => false);
const cut = ({ load, during }, draw) =>
  during(load * draw.between(1 / 3, 0.85), load * draw.between(2, 4));

const workersFor = ({ load, latency, spread }, draw) =>
  Math.ceil(load * latency * Math.exp(spread ** 2 / 2) * draw.between(1.3, 2));

const outage = (options) => ({
  build: ({ during }, draw, time) => {
    const isOut = during(true, false);
    return { dependency: switched(() => isOut(time.now), options) };
  },
});

const healthy = (kinds, overrides) =>
  Object.fromEntries(
    Object.entries(kinds).map(([name, build]) => [name, { group: 'healthy', overrides, build }]),
  );

const queue = {
  build: (setting, draw, time) => ({ dependency: queueing(time, cut(setting, draw), setting) }),
};

/**
 * `build` gives the dependency, and may give, as functions of the time: `errors`, the share that
 * fails whatever the load; `slowdown`; `surge`, a multiple of the load; and `rival`, another client's load.
 */
export const SCENARIOS = {
  'rare errors': {
    group: 'healthy',
    build(setting, draw) {
      const share = draw.across(0.001, 0.01);
      return { errors: () => share };
    },
  },
  bursts: {
    group: 'healthy',
    build(setting, draw, time) {
      const { instances, load, timeout } = setting;
      const burst = { size: Math.round(draw.across(20, 300)), every: draw.across(3000, 15_000) };
      // The bursts queue, but even all instances' at once are served in time.
      const capacity = 2 * load + (instances * burst.size) / (Math.min(timeout, burst.every) / 3);
      return { dependency: queueing(time, () => capacity, setting), burst };
    },
  },
  'five times slower': {
    group: 'healthy',
    build: ({ during }) => ({ slowdown: during(5, 1) }),
  },
  '5 % of errors': {
    group: 'healthy',
    build: () => ({ errors: () => 0.05 }),
  },
  ...healthy(KINDS, drawHealthy),
  ...healthy(MODEST_KINDS, drawModest),

  'a quarter fail': {
    group: 'trouble',
    build: ({ during }) => ({ errors: during(0.25, 0) }),
  },
  blip: {
    group: 'trouble',
    overrides: (draw) => ({ duration: Math.round(draw.between(1000, 2000)) }),
    ...outage(),
  },
  down: { group: 'trouble', ...outage() },
  hung: { group: 'trouble', ...outage({ hangs: true }) },
  'cut, with a queue': { group: 'trouble', ...queue },
  'cut, with 429s': {
    group: 'trouble',
    build: (setting, draw, time) => ({
      dependency: throttling(time, cut(setting, draw), {
        depth: draw.across(100, 1000),
        cost: draw.between(0.05, 0.3),
      }),
    }),
  },
  surge: {
    group: 'trouble',
    build(setting, draw, time) {
      const capacity = setting.load * draw.between(1.5, 2.5);
      return {
        dependency: queueing(time, () => capacity, setting),
        surge: setting.during(draw.between(3, 6), 1),
      };
    },
  },
  'cold restart': {
    group: 'trouble',
    overrides(draw) {
      const [down, warmUp] = [draw.across(5000, 30_000), draw.across(5000, 120_000)];
      return { down, warmUp, duration: Math.round(down + warmUp) };
    },
    build: ({ start, down, warmUp, load }, draw, time) => ({
      dependency: restarting(time, {
        start,
        returnsAt: start + down,
        cold: load * draw.between(0.1, 0.3),
        warm: load * draw.between(1.5, 2.5),
        warmUp,
        tolerance: draw.between(1.5, 3),
        collapse: draw.between(2000, 5000),
      }),
    }),
  },

  'an autoscaled service': {
    group: 'further',
    overrides(draw) {
      const instances = Math.floor(draw.across(1, 9));
      const times = { start: 30_000, duration: 180_000, timeout: 1500 };
      return { instances, rate: 150 / instances, latency: 40, spread: 0.7, ...times };
    },
    build: ({ during }, draw, time) => ({
      dependency: autoscaled(time, draw, 2),
      surge: during(3.2, 1),
      slowdown: during(2.5, 1),
    }),
  },
  'errors that lag the load': {
    group: 'further',
    build({ load, during }, draw, time) {
      const capacity = load * draw.between(1.5, 2.5);
      return {
        dependency: lagging(time, () => capacity, draw, draw.between(1000, 5000)),
        surge: during(draw.between(3, 4), 1),
      };
    },
  },
  'lagging errors that reach nearly every call': {
    group: 'further',
    overrides: (draw) => ({ duration: Math.round(draw.across(30_000, 180_000)) }),
    build({ load, during }, draw, time) {
      const capacity = load * draw.between(1.2, 2);
      const [lag, most] = [draw.across(500, 5000), draw.between(0.93, 0.98)];
      return {
        dependency: lagging(time, () => capacity, draw, lag, most),
        surge: during(draw.between(4, 6), 1),
      };
    },
  },
  'a quota for each second': {
    group: 'further',
    overrides: (draw) => ({ instances: Math.floor(draw.across(1, 5)), rate: draw.across(10, 300) }),
    build({ load, during }, draw, time) {
      const capacity = during(load * draw.between(0.25, 0.7), Infinity);
      return { dependency: quota(time, capacity, 1000, 1000 * draw.next()) };
    },
  },
  'a surge on a pool that has just started': {
    group: 'further',
    overrides: () => ({ start: 3000 }),
    build: (setting, draw, time) => ({
      dependency: pool(time, workersFor(setting, draw), setting),
      surge: setting.during(3, 1),
    }),
  },
  'a pool that slows down': {
    group: 'further',
    build(setting, draw, time) {
      const { during, latency, spread, timeout } = setting;
      const most = timeout / 2 / (latency * Math.exp(spread ** 2));
      return {
        dependency: pool(time, 2 + workersFor(setting, draw), setting),
        slowdown: during(draw.between(2.5, Math.min(6, most)), 1),
      };
    },
  },
  'a surge on a pool that rejects': {
    group: 'further',
    build: (setting, draw, time) => ({
      dependency: pool(time, 4 + workersFor(setting, draw), { places: 0 }),
      surge: setting.during(draw.between(3, 6), 1),
    }),
  },
  'a call every few seconds': {
    group: 'further',
    overrides: (draw) => ({
      rate: 1 / draw.between(2, 6),
      start: 120_000,
      duration: Math.round(draw.across(30_000, 180_000)),
    }),
    ...outage(),
  },
  'a rival that never backs off': {
    group: 'further',
    build(setting, draw, time) {
      const { load, during } = setting;
      const rival = load * draw.between(0.3, 1);
      const capacity = during(rival + load * draw.between(1 / 3, 0.85), 3 * (rival + load));
      const dependency =
        draw.next() < 0.5
          ? queueing(time, capacity, setting)
          : throttling(time, capacity, { depth: 250, cost: 0.1 });
      return { dependency, rival };
    },
  },
  'one endpoint fails': {
    group: 'further',
    build({ during }, draw, time) {
      const [share, isOut] = [1 / Math.floor(draw.between(2, 7)), during(true, false)];
      const hangs = draw.next() < 0.5;
      return {
        dependency: switched(({ endpoint }) => endpoint < share && isOut(time.now), { hangs }),
      };
    },
  },
};

/**
 * One run's world. The same name and seed give the same calls, whoever guards them. The rate is
 * lowered if it would bring more than `mostCalls` by the trouble's end, bursts and surges aside.
 */
export function drawWorld(
  name,
  seed,
  time,
  { mostCalls = Infinity, scenario = SCENARIOS[name] } = {},
) {
  const { overrides, build } = scenario;
  const draw = chance(name, seed);
  const setting = drawSetting(chance('setting', seed), overrides?.(draw), mostCalls);
  const end = setting.start + setting.duration + Math.max(30_000, 2 * setting.timeout);
  const calm = { errors: () => 0, slowdown: () => 1, surge: () => 1, found: 1, callers: [] };
  return { end, ...setting, dependency: unlimited(), ...calm, ...build(setting, draw, time) };
}
