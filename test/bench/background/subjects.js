import { CircuitSignal, inBackground } from 'nestjs-circuit-breaker';
import { guarded } from '../application.js';
import { loadCockatiel, loadPLimit } from '../peers/index.js';
import { JOB } from './parameters.js';

const { attempts, timeout } = JOB;

/** The peers' users have the same retries as their job, and do not wait behind it. */
async function besideUsers(request, limited) {
  const { retry, handleAll, ExponentialBackoff } = await loadCockatiel();
  const policy = retry(handleAll, { maxAttempts: attempts - 1, backoff: new ExponentialBackoff() });
  const call = (tally) => policy.execute(() => request(AbortSignal.timeout(timeout), tally));
  return { forUser: call, forJob: (tally) => limited(() => call(tally)), run: (job) => job() };
}

/** Each is put around `request(signal, tally)`. `room` is the calls at once that users leave an instance. */
export const SUBJECTS = {
  async cockatiel(request) {
    const bulkhead = (await loadCockatiel()).bulkhead(10, Infinity);
    return besideUsers(request, (call) => bulkhead.execute(call));
  },

  'p-limit': async (request, room) =>
    besideUsers(request, (await loadPLimit())(Math.max(1, Math.floor(room)))),

  async inBackground(request) {
    const options = { policy: 'adaptive', timeout, retry: attempts };
    const { service } = await guarded(request, options, { parameter: CircuitSignal() });
    const call = (tally) => service.get(undefined, tally);
    return { forUser: call, forJob: call, run: inBackground };
  },
};
