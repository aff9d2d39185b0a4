import type { CircuitBackground, CircuitLimit, CircuitState } from '../../circuit/state.js';
import type { CircuitView, KeyView } from '../frame.js';
import { isLimiting } from '../limiting.js';

const STATE_WORDS: Record<CircuitState, string> = {
  closed: 'Closed',
  open: 'Open',
  'half-open': 'Half-open',
};
const CAUSE_WORDS: Record<CircuitLimit['cause'], string> = {
  latency: 'calls are queueing',
  errors: 'calls fail under load',
  recovery: 'returning after an outage',
};
const smallNumbers = new Intl.NumberFormat('en', { maximumSignificantDigits: 2 });
const numbers = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });

export const clock = new Intl.DateTimeFormat('en', { timeStyle: 'medium', hourCycle: 'h23' });

export function stateWord({
  state,
  forced = false,
}: {
  state: CircuitState;
  forced?: boolean;
}): string {
  return forced ? `Forced ${state}` : STATE_WORDS[state];
}

function amount(value: number): string {
  return value < 10 ? smallNumbers.format(value) : Math.round(value).toLocaleString('en');
}

function counted(value: number, noun: string): string {
  return `${amount(value)} ${noun}${amount(value) === '1' ? '' : 's'}`;
}

function duration(seconds: number): string {
  return seconds < 120 ? `${seconds} s` : `${Math.floor(seconds / 60)} min ${seconds % 60} s`;
}

export function limitVerb({ observeOnly }: CircuitView): string {
  return observeOnly ? 'Would limit' : 'Limiting';
}

export function limitWord(view: CircuitView): string {
  const { limit, limitedKeys } = view;
  return limit || !limitedKeys
    ? limitVerb(view)
    : `${limitVerb(view)} ${counted(limitedKeys, 'key')}`;
}

function concurrencyWords(concurrency: number): string {
  return concurrency < 1
    ? `${amount(concurrency * 100)} % of calls, one at a time`
    : `${counted(concurrency, 'call')} at once`;
}

function limitLine({ cause, concurrency, rate }: CircuitLimit, circuit: CircuitView): string {
  const bounds: string[] = [];
  if (rate !== undefined) bounds.push(`${counted(rate, 'call')} a second`);
  if (concurrency !== undefined) bounds.push(concurrencyWords(concurrency));
  return `${limitVerb(circuit)} to ${bounds.join(' and ')}: ${CAUSE_WORDS[cause]}`;
}

function backgroundLine({ waiting, rate }: CircuitBackground): string {
  const line = `${counted(waiting, 'background call')} waiting`;
  if (rate === undefined) return line;
  return `${line}, ${rate > 0 ? `${amount(rate)} a second may start` : 'paused'}`;
}

/** `elapsed` is the time since the frame came. */
function outlook({ state, forced, retryAfterMs }: CircuitView | KeyView, elapsed: number): string {
  if (forced) return 'Held until reset';
  if (state !== 'open') return state === 'closed' ? 'Calls pass' : 'Waiting for probes to succeed';
  const seconds = Math.max(0, Math.ceil((retryAfterMs - elapsed) / 1000));
  return `Next probe in ${duration(seconds)}`;
}

export function keyLine(key: KeyView, circuit: CircuitView, elapsed: number): string {
  return key.limit ? limitLine(key.limit, circuit) : `${outlook(key, elapsed)} · ${key.reason}`;
}

export function statusLine(view: CircuitView, elapsed: number): string {
  const { state, fails, keys, limit, limitedKeys, rampUpPercent, wouldRefuse, store } = view;
  const parts: string[] = [];
  if (limit) parts.push(limitLine(limit, view));
  if (rampUpPercent !== undefined) parts.push(`Ramping up: ${rampUpPercent} % of calls pass`);
  if (parts.length === 0) parts.push(outlook(view, elapsed));
  if (state === 'closed' && fails > 0) {
    parts.push(`${fails} ${fails === 1 ? 'failure' : 'failures'} counted`);
  }
  if (view.queued !== undefined) parts.push(`${counted(view.queued, 'call')} queued`);
  if (view.background?.waiting) parts.push(backgroundLine(view.background));
  if (keys) {
    const closed = `${keys.closed} closed${limitedKeys ? ` (${limitedKeys} limited)` : ''}`;
    parts.push(`keys: ${keys.open} open, ${keys['half-open']} half-open, ${closed}`);
  }
  if (wouldRefuse !== undefined) {
    parts.push(`observing only, would have refused ${numbers.format(wouldRefuse)}`);
  }
  if (store) parts.push(`store ${store}`);
  return parts.join(' · ');
}

export function totalsLine({ calls }: CircuitView): string {
  return Object.entries({ ...calls })
    .map(([outcome, count]) => `${numbers.format(count)} ${outcome}`)
    .join(' · ');
}

export function retriesLine({ retries, keys }: CircuitView): string {
  if (retries === undefined) return '';
  const { made, denied, budget } = retries;
  // The circuit's own budget would look full while its keys' are spent.
  const left = keys ? 'a budget for each key' : `${numbers.format(budget)} left in the budget`;
  return `Retries: ${numbers.format(made)} made · ${numbers.format(denied)} denied · ${left}`;
}

export function chartLabel(
  peak: number,
  secondsLimiting: number,
  secondsNotClosed: number,
): string {
  const parts = [`Calls in the last five minutes, at most ${amount(peak)} a second`];
  if (secondsLimiting > 0) parts.push(`limiting for ${duration(secondsLimiting)}`);
  if (secondsNotClosed > 0) parts.push(`not closed for ${duration(secondsNotClosed)}`);
  return parts.join('; ');
}

export function summaryLine(circuits: readonly CircuitView[]): string {
  const limiting = circuits.filter(isLimiting).length;
  return (['open', 'half-open', 'closed'] as const)
    .map((state) => `${circuits.filter((circuit) => circuit.state === state).length} ${state}`)
    .concat(limiting > 0 ? `${limiting} limiting` : [])
    .join(' · ');
}
