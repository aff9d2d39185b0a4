import { DEPENDENCY, TRAFFIC } from './parameters.js';

const { hangsAt, returnsAt } = DEPENDENCY;
export const BIN_MS = 500;

/** Calls a second, for each half second of the trial. */
export function ratesOf(times) {
  const rates = Array(TRAFFIC.duration / BIN_MS).fill(0);
  for (const at of times) {
    const bin = Math.floor(at / BIN_MS);
    if (bin in rates) rates[bin] += 1000 / BIN_MS;
  }
  return rates;
}

export function figuresOf({ arrivals, served, relapses }, clients) {
  const calls = clients.flatMap((client) => client.calls);
  const bad = calls.filter(({ outcome }) => outcome !== 'succeeded');
  const trippedAt = Math.max(...clients.map(({ openedAt }) => openedAt ?? Infinity));
  const whileDown = arrivals.filter((at) => at >= hangsAt && at < returnsAt);
  const [offered, unserved] = [calls, bad].map((some) => ratesOf(some.map(({ at }) => at)));
  const lastBadBin = unserved.findLastIndex((rate, bin) => rate > 0.01 * offered[bin]);
  const fullAt = (lastBadBin + 1) * BIN_MS;
  const received = ratesOf(arrivals);
  return {
    whileDown: whileDown.length,
    // Calls that were on their way at the trip are not the open circuit's doing.
    onceTripped:
      trippedAt < Infinity ? whileDown.filter((at) => at > trippedAt + 100).length : undefined,
    secondsLost: bad.reduce((sum, { took }) => sum + took, 0) / 1000,
    peakOnRecovery: Math.max(...received.slice(returnsAt / BIN_MS, (returnsAt + 3000) / BIN_MS)),
    relapses,
    // A quiet moment at the very end may be only the gap between two relapses.
    fullServiceAfter: fullAt <= TRAFFIC.duration - 3000 ? (fullAt - returnsAt) / 1000 : undefined,
    refusedByRamp: calls.filter(({ byRamp }) => byRamp).length,
    received,
    served: ratesOf(served),
  };
}
