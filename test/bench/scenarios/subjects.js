import { loadCockatiel, loadOpossum } from '../peers/index.js';
import { FAILURE, ours, promising, request, sendWithTimeout } from './clients.js';
import { aimd, gradient } from './limiters.js';
import { ADAPTIVE, ATTEMPTS, FAILURE_RATE, SETTINGS } from './settings.js';

const [cockatiel, Opossum] = await Promise.all([loadCockatiel(), loadOpossum()]);

const { failurePercent, window, minimumCalls, openInterval } = SETTINGS;

/** Site Reliability Engineering, "Handling Overload": two minutes of history, and K = 2. */
function throttle({ timeout }) {
  const seconds = [{ requests: 0, accepts: 0 }];
  const total = { requests: 0, accepts: 0 };
  setInterval(() => {
    if (seconds.unshift({ requests: 0, accepts: 0 }) <= 120) return;
    const { requests, accepts } = seconds.pop();
    total.requests -= requests;
    total.accepts -= accepts;
  }, 1000);
  const count = (succeeded) => {
    for (const counts of [total, seconds[0]]) {
      counts.requests++;
      counts.accepts += succeeded;
    }
  };
  return (call, done) => {
    // Counted when it ends, or a burst of calls still running would pass for rejections.
    const end = (succeeded) => (count(succeeded), done(succeeded));
    if (Math.random() < (total.requests - 2 * total.accepts) / (total.requests + 1)) end(false);
    else sendWithTimeout(call, timeout, end);
  };
}

function cockatielClient({ timeout }, around) {
  const breaker = cockatiel.circuitBreaker(cockatiel.handleAll, {
    halfOpenAfter: openInterval,
    breaker: new cockatiel.SamplingBreaker({
      threshold: failurePercent / 100,
      duration: window,
      minimumRps: (minimumCalls * 1000) / window,
    }),
  });
  // Its own timeout policy does the same, at many times the cost.
  const timed = (call) =>
    new Promise((resolve, reject) =>
      sendWithTimeout(call, timeout, (succeeded) => (succeeded ? resolve() : reject(FAILURE))),
    );
  const policy = around(breaker);
  return promising((call) => policy.execute(() => timed(call)));
}

export const SUBJECTS = {
  'no breaker':
    ({ timeout }) =>
    (call, done) =>
      sendWithTimeout(call, timeout, done),
  opossum({ timeout }) {
    const breaker = new Opossum(request, {
      timeout: timeout ?? false,
      errorThresholdPercentage: failurePercent,
      rollingCountTimeout: window,
      volumeThreshold: minimumCalls,
      resetTimeout: openInterval,
      // Percentiles are only for its reports, and sorting them would take most of the run.
      rollingPercentilesEnabled: false,
      enableSnapshots: false,
    });
    return promising((call) => breaker.fire(call));
  },
  cockatiel: (world) => cockatielClient(world, (breaker) => breaker),
  'SRE throttle': throttle,
  AIMD: aimd,
  gradient,
  FailureRate: ours(FAILURE_RATE),
  Adaptive: ours(ADAPTIVE),
};

/** The same breakers with retries, whose waits are each library's defaults. */
export const RETRYING = {
  cockatiel(world) {
    const retry = cockatiel.retry(cockatiel.handleAll, {
      // It counts retries, not attempts.
      maxAttempts: ATTEMPTS - 1,
      backoff: new cockatiel.ExponentialBackoff(),
    });
    return cockatielClient(world, (breaker) => cockatiel.wrap(retry, breaker));
  },
  FailureRate: ours(FAILURE_RATE, { retry: ATTEMPTS }),
  Adaptive: ours(ADAPTIVE, { retry: ATTEMPTS }),
};
