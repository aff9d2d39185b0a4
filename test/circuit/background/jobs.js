// A job beside users' calls, in virtual time, against models of the dependencies that jobs meet.
import { createCircuit, inBackground } from 'nestjs-circuit-breaker';
import { chance } from '../../bench/scenarios/chance.js';
import { VirtualTime } from '../../bench/scenarios/virtual-time.js';

const failure = (status, headers = {}) =>
  Object.assign(new Error(`HTTP ${status}`), { response: { status, headers } });

const answerAfter = (time, delay, error) =>
  new Promise((resolve, reject) => {
    time.after(delay, () => (error ? reject(error) : resolve('ok')));
  });

/** nginx's `limit_req`. Without `nodelay`, the calls of a burst are held back to the rate. */
export function rateLimit(rate, { burst = 10, status = 503, nodelay = true, headers } = {}) {
  return (time) => {
    let [excess, at] = [0, -Infinity];
    return (latency) => {
      const next = Math.max(0, excess - (rate * (time.now - at)) / 1000 + 1);
      if (next > burst) return answerAfter(time, 1, failure(status, headers));
      [excess, at] = [next, time.now];
      return answerAfter(time, latency + (nodelay ? 0 : (1000 * excess) / rate));
    };
  };
}

/** Workers with a queue of `places`, which serves callers who have left all the same. */
export function pool(size, { places = Infinity } = {}) {
  return (time) => {
    const waiting = [];
    let busy = 0;
    const take = () => {
      while (busy < size && waiting.length > 0) {
        const { latency, resolve } = waiting.shift();
        busy++;
        time.after(latency, () => (busy--, resolve('ok'), take()));
      }
    };
    return (latency) => {
      if (busy + waiting.length >= size + places) return answerAfter(time, 1, failure(503));
      return new Promise((resolve) => (waiting.push({ latency, resolve }), take()));
    };
  };
}

/** So many calls in each window of the clock. `headers` is given the milliseconds that are left. */
export function quota(calls, length, headers) {
  return (time) => {
    let [window, used] = [0, 0];
    return (latency) => {
      if (Math.floor(time.now / length) > window) {
        [window, used] = [Math.floor(time.now / length), 0];
      }
      if (++used <= calls) return answerAfter(time, latency);
      return answerAfter(time, 2, failure(429, headers?.(length - (time.now % length))));
    };
  };
}

export const unlimited = () => (time) => (latency) => answerAfter(time, latency);

export const retryAfter = (left) => ({ 'retry-after': String(Math.ceil(left / 1000)) });

const quantile = (values, share) =>
  values.toSorted((a, b) => a - b)[Math.floor(share * (values.length - 1))];

/**
 * `latency(draw, now)` is a call's own time, and `users(now)` the users' calls a second. With no
 * `calls`, only users call, for `seconds`.
 */
export function simulate(story, seed = 1) {
  const { dependency, calls = 2000, instances = 1, options, outage, bad = 0, flaky = 0 } = story;
  const { latency = () => 50, users = () => 20, seconds = 450, usersRetry = false } = story;
  const time = new VirtualTime();
  const draw = chance('job', seed);
  const serve = dependency(time);
  const logger = { log() {}, warn() {}, error() {} };
  const job = { sent: 0, rejected: 0, done: 0, failed: 0, took: undefined };
  const others = { calls: 0, rejected: 0, took: [] };
  const START = 3000;

  const send = (isBad) => {
    const since = time.now - START;
    if (since >= outage?.[0] && since < outage[1]) return answerAfter(time, 1, failure(502));
    if (draw.next() < flaky) return answerAfter(time, 5, failure(503));
    const answer = serve(Math.max(1, latency(draw, since)));
    return isBad ? answer.then(() => Promise.reject(failure(500))) : answer;
  };

  const runJob = (circuit) =>
    inBackground(() =>
      Promise.all(
        Array.from({ length: calls / instances }, () => {
          const isBad = draw.next() < bad;
          const work = () =>
            (job.sent++, send(isBad)).catch((error) => {
              if (error.response.status !== 500) job.rejected++;
              throw error;
            });
          return circuit.execute(work, { retry: 3 }).then(
            () => job.done++,
            () => (isBad ? job.done++ : job.failed++),
          );
        }),
      ),
    );

  function callAsUser(circuit) {
    const since = time.now - START;
    const counts = since >= 0 && !(since >= outage?.[0] - 500 && since < outage[1] + 3000);
    const work = () => send(false).catch((error) => (others.rejected++, Promise.reject(error)));
    circuit.execute(work, { retry: usersRetry }).then(
      () => counts && (others.calls++, others.took.push(time.now - START - since)),
      () => counts && others.calls++,
    );
  }

  return time.standIn(chance('jitter', seed).next, async () => {
    const circuits = Array.from({ length: instances }, () =>
      createCircuit({ policy: 'adaptive', timeout: 2000, logger, ...options }),
    );
    time.after(
      1,
      () => {
        if (draw.next() >= users(time.now - START) / 1000) return;
        callAsUser(circuits[Math.floor(draw.next() * instances)]);
      },
      1,
    );
    await time.runUntil(START);
    if (calls > 0) void Promise.all(circuits.map(runJob)).then(() => (job.took = time.now - START));
    while (job.took === undefined && time.now < START + 1000 * seconds) {
      await time.runUntil(time.now + 100);
      story.watch?.(time.now - START, circuits, job);
    }
    return {
      seconds: job.took / 1000,
      failed: job.failed,
      rejected: job.rejected / job.sent,
      users: {
        served: others.took.length,
        share: others.took.length / others.calls,
        rejected: others.rejected,
        p90: quantile(others.took, 0.9),
      },
    };
  });
}
