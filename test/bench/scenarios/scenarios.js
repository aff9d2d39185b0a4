import { chance } from './chance.js';
import { queueing, restarting, switched, throttling } from './dependencies.js';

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

const healthy = () => switched(() => false);
const cut = ({ load, during }, draw) =>
  during(load * draw.between(1 / 3, 0.85), load * draw.between(2, 4));

const outage = (options) => ({
  build: ({ during }, draw, time) => {
    const isOut = during(true, false);
    return { dependency: switched(() => isOut(time.now), options) };
  },
});

const queue = {
  build: (setting, draw, time) => ({ dependency: queueing(time, cut(setting, draw), setting) }),
};

/**
 * `build` gives the dependency, and may give, as functions of the time: `errors`, the share that
 * fails whatever the load; `slowdown`; `surge`, a multiple of the load; and `rival`, another client's load.
 */
export const SCENARIOS = {
  'rare errors': {
    group: 'harmless',
    build(setting, draw) {
      const share = draw.across(0.001, 0.01);
      return { dependency: healthy(), errors: () => share };
    },
  },
  bursts: {
    group: 'harmless',
    build(setting, draw, time) {
      const { instances, load, timeout } = setting;
      const burst = { size: Math.round(draw.across(20, 300)), every: draw.across(3000, 15_000) };
      // The bursts queue, but even all instances' at once are served in time.
      const capacity = 2 * load + (instances * burst.size) / (Math.min(timeout, burst.every) / 3);
      return { dependency: queueing(time, () => capacity, setting), burst };
    },
  },
  'five times slower': {
    group: 'harmless',
    build: ({ during }) => ({ dependency: healthy(), slowdown: during(5, 1) }),
  },
  '5 % of errors': {
    group: 'harmless',
    build: () => ({ dependency: healthy(), errors: () => 0.05 }),
  },

  'a quarter fail': {
    group: 'trouble',
    build: ({ during }) => ({ dependency: healthy(), errors: during(0.25, 0) }),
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

  'a call every few seconds': {
    group: 'untargeted',
    overrides: (draw) => ({
      rate: 1 / draw.between(2, 6),
      start: 120_000,
      duration: Math.round(draw.across(30_000, 180_000)),
    }),
    ...outage(),
  },
  'a rival that never backs off': {
    group: 'untargeted',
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
    group: 'untargeted',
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
export function drawWorld(name, seed, time, mostCalls = Infinity) {
  const { overrides, build } = SCENARIOS[name];
  const draw = chance(name, seed);
  const setting = drawSetting(chance('setting', seed), overrides?.(draw), mostCalls);
  const end = setting.start + setting.duration + Math.max(30_000, 2 * setting.timeout);
  const calm = { errors: () => 0, slowdown: () => 1, surge: () => 1 };
  return { ...setting, end, ...calm, ...build(setting, draw, time) };
}
