// Traffic to a dependency with room to spare, where every refusal of a good call is a loss.
// A kind gives any of: `slowdown(now, endpoint)`, `errors(now, endpoint)` and `surge(now)`; a
// `dependency`; `found`, the share of answers that are no 404; and `callers`, which offer calls
// beside each instance's steady ones.
import { pausing, pool, switched } from './dependencies.js';

const between = (now, from, length) => now >= from && now < from + length;

/** A slow latency at which most calls still make their timeout, as a multiple of the usual. */
function slowest({ latency, timeout, spread }, draw) {
  const median = timeout
    ? (timeout * draw.between(0.3, 0.95)) / Math.exp(1.5 * spread)
    : draw.across(500, 30_000);
  return Math.max(1, median / latency);
}

/** `size` calls within `length` milliseconds, again and again. */
export const batches =
  ({ size, length, every, traits }) =>
  ({ offer, repeat, time, draw }) =>
    repeat(
      () => {
        for (let call = 0; call < size; call++) {
          time.after(length * draw.next(), () => offer(traits));
        }
      },
      () => every,
    );

/** Sends its next call `pause` after the last one's end, or `backOff` after its refusal. */
export const loop =
  ({ from, pause, backOff = pause, traits }) =>
  ({ offer, time, end }) => {
    const next = () =>
      time.now < end && offer(traits, (wasSent) => time.after(wasSent ? pause : backOff, next));
    time.after(from, next);
  };

/** Sends `rate` bad calls a second, each `tries` times with a `pause` between, unless it is refused. */
export const retrying =
  ({ rate, tries, pause, traits }) =>
  ({ offer, repeat, time, draw }) => {
    const send = (left) =>
      offer(
        { hasError: true, ...traits },
        (wasSent) => wasSent && left >= 2 && time.after(pause, () => send(left - 1)),
      );
    repeat(
      () => send(tries),
      () => (1000 * draw.exponential()) / rate,
    );
  };

export const KINDS = {
  'a step in latency'(setting, draw) {
    const [factor, length] = [slowest(setting, draw), setting.duration * draw.between(0.3, 2)];
    return { slowdown: (now) => (between(now, setting.start, length) ? factor : 1) };
  },
  'slow from the start'(setting, draw) {
    const factor = slowest(setting, draw);
    return { slowdown: () => factor };
  },
  'latency that drifts'(setting, draw) {
    const factor = slowest(setting, draw);
    const period = Math.max(draw.across(10_000, 120_000), 10 * factor * setting.latency);
    return { slowdown: (now) => 1 + (factor - 1) * Math.sin((Math.PI * now) / period) ** 2 };
  },
  'a mix that swings'(setting, draw) {
    const [factor, period] = [slowest(setting, draw), draw.across(2000, 30_000)];
    const shares = [draw.between(0, 0.3), draw.between(0.7, 1)];
    const isSlow = (now, endpoint) => endpoint > 1 - shares[Math.floor(now / period) % 2];
    return { slowdown: (now, endpoint) => (isSlow(now, endpoint) ? factor : 1) };
  },
  'bursts that turn slow'(setting, draw) {
    const [factor, steady] = [slowest(setting, draw), draw.across(0.001, 1)];
    const size = Math.round(draw.across(20, 1000));
    const every = draw.across(5000, 30_000);
    return {
      slowdown: (now) => (now < setting.start ? 1 : factor),
      surge: () => steady,
      callers: [batches({ size, length: draw.between(0, 2000), every })],
    };
  },
  'latency that swings'(setting, draw) {
    const factor = slowest(setting, draw);
    const period = factor * setting.latency * draw.across(1, 10);
    return { slowdown: (now) => 1 + (factor - 1) * Math.sin((Math.PI * now) / period) ** 2 };
  },
  pauses({ timeout, latency }, draw, time) {
    const length = timeout
      ? (timeout - 3 * latency) * draw.between(0.1, 0.8)
      : draw.across(200, 20_000);
    return { dependency: pausing(time, length, Math.max(3 * length, draw.across(5000, 30_000))) };
  },
  'a busy pool'({ load, latency, spread }, draw, time) {
    const busy = load * latency * Math.exp(spread ** 2 / 2);
    return { dependency: pool(time, Math.ceil(1 + busy / draw.between(0.5, 0.85))) };
  },
  'workers that share a pool'({ instances, load, latency, spread, timeout, start }, draw, time) {
    const mean = latency * Math.exp(spread ** 2 / 2);
    const places = Math.min(100, Math.ceil(3 + load * mean));
    // They queue for each other, but never for long, since each waits for its own answer.
    const most = timeout ? Math.max(1, (0.6 * timeout) / mean - 2) : 20;
    const workers = Math.ceil((places * draw.across(1, most)) / instances);
    const worker = () =>
      loop({
        from: start * draw.next(),
        pause: draw.across(1, 20),
        backOff: (mean * workers) / places,
      });
    return {
      dependency: pool(time, places),
      surge: () => 0.05,
      callers: Array.from({ length: workers }, worker),
    };
  },
  'callers that retry bad calls'({ rate }, draw) {
    const [share, tries, pause] = [draw.across(0.02, 0.2), draw.across(2, 9), draw.across(1, 200)];
    return { callers: [retrying({ rate: rate * share, tries, pause })] };
  },
  'a tenant that fails'({ start, timeout }, draw) {
    const [share, from] = [draw.between(0.08, 0.5), draw.next() < 0.5 ? 0 : start];
    const hangs = Boolean(timeout) && draw.next() < 0.4;
    const isBad = ({ at, endpoint }) => at >= from && endpoint < share;
    return {
      dependency: switched(isBad, { hangs }),
      errors: (at, endpoint) => Number(isBad({ at, endpoint })),
    };
  },
  'batches that fail'({ rate, latency }, draw) {
    const every = draw.across(3000, 30_000);
    const size = Math.ceil(((rate * every) / 1000) * draw.across(0.05, 1));
    const traits = { hasError: true, latency: latency * draw.across(0.1, 1) };
    return { callers: [batches({ size, length: draw.across(1, 2000), every, traits })] };
  },
  'a retry loop'({ rate, start }, draw) {
    const round = Math.max(3, 1000 / (rate * draw.across(0.2, 4)));
    const latency = round * draw.between(0.3, 0.9);
    const traits = { hasError: true, latency };
    return { callers: [loop({ from: 2 * start * draw.next(), pause: round - latency, traits })] };
  },
  'moments of errors'(setting, draw) {
    const [length, every] = [draw.across(50, 500), draw.across(5000, 30_000)];
    const isOut = (now) => now % every > every - length;
    return { dependency: switched(({ at }) => isOut(at)), errors: (now) => Number(isOut(now)) };
  },
  'two at once'(setting, draw, time) {
    const kinds = Object.values(KINDS).slice(0, -1);
    const [slow, failing] = [kinds.slice(0, 4), kinds.slice(-4)].map((some) =>
      some[Math.floor(draw.next() * some.length)](setting, draw, time),
    );
    return { ...slow, ...failing, callers: [slow, failing].flatMap((each) => each.callers ?? []) };
  },
};

/** Kinds that are hardest at a few dozen calls a second, where evidence is slow and a trial is dear. */
export const MODEST_KINDS = {
  'bad calls sent again at once'({ rate }, draw) {
    const [share, tries] = [draw.across(0.05, 0.3), Math.floor(draw.between(3, 8))];
    const traits = { latency: draw.across(2, 20) };
    return { callers: [retrying({ rate: rate * share, tries, pause: 1, traits })] };
  },
  'a tenant that fails slowly'({ start, timeout, latency }, draw) {
    const [share, from] = [draw.between(0.1, 0.5), draw.next() < 0.5 ? 0 : start];
    const factor = draw.next() < 1 / 3 ? (10 * timeout) / latency : draw.across(3, 20);
    const isBad = (now, endpoint) => now >= from && endpoint < share;
    return {
      errors: (now, endpoint) => Number(isBad(now, endpoint)),
      slowdown: (now, endpoint) => (isBad(now, endpoint) ? factor : 1),
    };
  },
  'errors among 404s'(setting, draw) {
    const [share, found] = [
      draw.across(0.02, 0.1),
      draw.next() < 0.5 ? 0 : draw.across(0.001, 0.1),
    ];
    return { errors: () => share, found };
  },
};

/** One instance with 10 to 60 calls a second, for two minutes. */
export function drawModest(draw) {
  const latency = draw.across(10, 300);
  return {
    instances: 1,
    rate: draw.across(10, 60),
    latency,
    spread: draw.between(0, 0.8),
    timeout: Math.round(latency * draw.across(8, 50)),
    start: 20_000,
    duration: 70_000,
    end: 120_000,
  };
}

/** From one call in two seconds to 2,000 a second, over one to three instances. A third have no timeout. */
export function drawHealthy(draw) {
  const [instances, total] = [Math.floor(draw.across(1, 4)), draw.across(0.5, 2000)];
  const latency = draw.across(5, 1500);
  const timeout = Math.min(60_000, Math.round(latency * draw.across(8, 200)));
  const length = Math.round(Math.min(300_000, Math.max(60_000, 6e7 / total, 8 * timeout)));
  return {
    instances,
    rate: total / instances,
    latency,
    spread: draw.between(0, 0.8),
    timeout: draw.next() < 1 / 3 ? undefined : timeout,
    start: Math.round(length / 5),
    duration: Math.round(length * 0.8) - 30_000,
    end: length,
  };
}
