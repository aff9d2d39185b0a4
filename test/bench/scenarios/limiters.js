// Two concurrency limiters, by the rules and defaults that Netflix's concurrency-limits describes,
// but with a range of 1 to 1,000 calls, since its own of 20 to 200 suits few of the scenarios.
import { sendWithTimeout } from './clients.js';

const bounded = (limit) => Math.max(1, Math.min(1000, limit));

/** `createRule()` gives the function that moves the limit at each call's end. */
const limiter =
  (createRule) =>
  ({ timeout }) => {
    const next = createRule();
    let [limit, inFlight] = [20, 0];
    return (call, done) => {
      if (inFlight >= Math.floor(limit)) return done(false);
      const [met, sentAt] = [++inFlight, performance.now()];
      return sendWithTimeout(call, timeout, (succeeded) => {
        const took = Math.max(1, performance.now() - sentAt);
        inFlight--;
        limit = bounded(next({ limit, isInUse: 2 * met >= limit, succeeded, took }));
        done(succeeded);
      });
    };
  };

export const aimd = limiter(
  () =>
    ({ limit, isInUse, succeeded }) =>
      succeeded ? limit + Number(isInUse) : 0.9 * limit,
);

export const gradient = limiter(() => {
  let [usual, samples] = [0, 0];
  return ({ limit, isInUse, took }) => {
    usual += (took - usual) * (++samples <= 10 ? 1 / samples : 2 / 601);
    if (usual > 2 * took) usual *= 0.95;
    if (!isInUse) return limit;
    const slope = Math.max(0.5, Math.min(1, (1.5 * usual) / took));
    return 0.8 * limit + 0.2 * (limit * slope + 4);
  };
});
