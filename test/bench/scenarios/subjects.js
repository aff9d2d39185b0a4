import { loadCockatiel, loadOpossum } from '../peers/index.js';
import { FAILURE, ours, promising, request, sendWithTimeout } from './clients.js';

const [cockatiel, Opossum] = await Promise.all([loadCockatiel(), loadOpossum()]);

/** What the breakers that need settings are given: their own defaults where those agree. */
const SETTINGS = { failurePercent: 50, window: 10_000, minimumCalls: 10, openInterval: 5000 };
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

export const SUBJECTS = {
  'no breaker':
    ({ timeout }) =>
    (call, done) =>
      sendWithTimeout(call, timeout, done),
  opossum({ timeout }) {
    const breaker = new Opossum(request, {
      timeout,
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
  cockatiel({ timeout }) {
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
    return promising((call) => breaker.execute(() => timed(call)));
  },
  'SRE throttle': throttle,
  FailureRate: ours({
    policy: 'failure-rate',
    failureRateThreshold: failurePercent,
    window: { duration: window },
    minimumCalls,
    openInterval,
  }),
  Adaptive: ours({ policy: 'adaptive' }),
};
