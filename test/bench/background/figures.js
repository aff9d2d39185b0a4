import { quantile } from '../report.js';
import { JOB, OUTAGE, RECOVERY, USERS } from './parameters.js';

const sum = (calls, field) => calls.reduce((total, call) => total + call[field], 0);
const percent = (calls, test) => (100 * calls.filter(test).length) / calls.length;

/** `job` and `users` are the records of one subject's calls, on all its instances. */
export function figuresOf({ job, users }, { capacity }, hasOutage) {
  const least = (1000 * JOB.calls) / (capacity - USERS.rate) + (hasOutage ? OUTAGE.length : 0);
  const end = Math.max(...job.map(({ at, took }) => at + took));
  const meetsOutage = ({ at, took }) =>
    hasOutage && at + took >= OUTAGE.from && at < OUTAGE.from + OUTAGE.length + RECOVERY;
  const beside = users.filter((call) => call.at >= 0 && call.at < end && !meetsOutage(call));
  const times = (calls) => calls.filter(({ isServed }) => isServed).map(({ took }) => took);
  const usual = quantile(times(users.filter(({ at }) => at < 0)), 0.5);
  return {
    'finished, %': percent(job, ({ isServed }) => isServed),
    'time, × least': end / least,
    'rejected, %': (100 * sum(job, 'rejected')) / sum(job, 'sent'),
    'users served, %': percent(beside, ({ isServed }) => isServed),
    'at once, %': percent(beside, ({ isServed, sent }) => isServed && sent === 1),
    'p90, × usual': quantile(times(beside), 0.9) / usual,
  };
}
