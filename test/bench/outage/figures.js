import { median, quantile } from '../report.js';
import { LOAD } from './parameters.js';

export const BIN_MS = 500;

const sum = (values) => values.reduce((total, value) => total + value, 0);
const timesOf = (calls) => calls.map(({ at }) => at);

/** Calls a second, for each half second of the trial. */
function ratesOf(times, duration) {
  const rates = Array(duration / BIN_MS).fill(0);
  for (const at of times) {
    const bin = Math.floor(at / BIN_MS);
    if (bin in rates) rates[bin] += 1000 / BIN_MS;
  }
  return rates;
}

/** The calls a second that a client who knew the capacity would get, at each millisecond. */
export function idealRates({ Model, duration }) {
  return Array.from({ length: duration }, (_, at) => Math.min(LOAD, Model.capacityAt(at)));
}

/** Failures after the trouble count too, as the backlog and the relapses come of it. */
function sharesOf(trial, arrivals, calls, successes) {
  const ideal = idealRates(trial);
  const sinceTrouble = successes.filter(({ at }) => at >= trial.troubleAt);
  const duringTrouble = calls.filter(({ at }) => ideal[Math.floor(at)] < LOAD);
  return {
    usefulWork: (100 * sinceTrouble.length) / (sum(ideal.slice(trial.troubleAt)) / 1000),
    wastedCalls: (100 * (arrivals.length - successes.length)) / duringTrouble.length,
  };
}

function secondsToFullService({ duration, returnsAt }, calls, bad) {
  const [offered, unserved] = [calls, bad].map((some) => ratesOf(timesOf(some), duration));
  const fullAt = (unserved.findLastIndex((rate, bin) => rate > 0.01 * offered[bin]) + 1) * BIN_MS;
  // A quiet moment at the very end may be only the gap between two relapses.
  return fullAt <= duration - 3000 ? Math.max(0, fullAt - returnsAt) / 1000 : Infinity;
}

function latenessOf(calls) {
  const lateness = calls.map(({ late }) => late);
  return { sendersLate: quantile(lateness, 0.99), sendersLatest: quantile(lateness, 1) };
}

/** One breaker's run of one trial. What never happened is `Infinity`, which sorts as the worst. */
export function figuresOf(trial, { arrivals, transits, model: { relapses = [] } }, clients) {
  const { duration, troubleAt, returnsAt } = trial;
  const isDown = (at) => at >= troubleAt && at < returnsAt;
  const calls = clients.flatMap((client) => client.calls);
  const successes = calls.filter(({ outcome }) => outcome === 'succeeded');
  const bad = calls.filter(({ outcome }) => outcome !== 'succeeded');
  const trippedAt = Math.max(...clients.map(({ openedAt }) => openedAt ?? Infinity));
  const whileDown = arrivals.filter(isDown);
  const received = ratesOf(arrivals, duration);
  const latencies = successes.filter(({ at }) => isDown(at)).map(({ took }) => took);
  return {
    ...sharesOf(trial, arrivals, calls, successes),
    whileDown: whileDown.length,
    // Calls that were on their way at the trip are not the open circuit's doing.
    onceTripped:
      trippedAt < returnsAt ? whileDown.filter((at) => at > trippedAt + 100).length : Infinity,
    secondsLost: sum(bad.map(({ took }) => took)) / 1000,
    successLatency: median(latencies) ?? Infinity,
    peakOnRecovery: Math.max(...received.slice(returnsAt / BIN_MS, (returnsAt + 3000) / BIN_MS)),
    relapses: relapses.length,
    fullServiceAfter: secondsToFullService(trial, calls, bad),
    refusedWhileClosed: bad.filter(({ outcome, wasClosed }) => outcome === 'refused' && wasClosed)
      .length,
    ...latenessOf(calls),
    transit: quantile(transits, 0.99),
    longestTransit: quantile(transits, 1),
    picture: { received, served: ratesOf(timesOf(successes), duration), relapses },
  };
}

/** One breaker's run against a real server, as its caller saw it. */
export function surgeFiguresOf({ troubleAt, returnsAt, capacity }, { calls, openedAt }) {
  const isInSurge = (at) => at >= troubleAt && at < returnsAt;
  const [successes, failures, refusals] = ['succeeded', 'failed', 'refused'].map((wanted) =>
    calls.filter(({ outcome }) => outcome === wanted),
  );
  const offered = calls.filter(({ at }) => isInSurge(at));
  const latencies = offered.filter(({ outcome }) => outcome !== 'refused').map(({ took }) => took);
  const failedCalls = failures.filter(({ at }) => at >= troubleAt).length;
  return {
    // By when they ended, or a queue that is served after the surge would add to the capacity.
    capacityUsed:
      (100 * successes.filter(({ at, took }) => isInSurge(at + took)).length) / capacity,
    failedCalls,
    wastedCalls: (100 * failedCalls) / offered.length,
    admittedLatency: median(latencies) ?? Infinity,
    admittedLatencyP90: quantile(latencies, 0.9) ?? Infinity,
    opened: openedAt !== undefined,
    refusedAfter: refusals.filter(({ at }) => at >= returnsAt).length,
    ...latenessOf(calls),
  };
}

/** The run in the middle by useful work. */
export function medianRun(runs) {
  const middle = median(runs.map(({ usefulWork }) => usefulWork));
  return runs.find(({ usefulWork }) => usefulWork === middle);
}
