import type { CircuitState } from '../../circuit/state.js';
import type { CircuitView, KeyView } from '../frame.js';

const STATE_WORDS: Record<CircuitState, string> = {
  closed: 'Closed',
  open: 'Open',
  'half-open': 'Half-open',
};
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

/** `elapsed` is the time since the frame came. */
export function outlook(
  { state, forced, retryAfterMs }: CircuitView | KeyView,
  elapsed: number,
): string {
  if (forced) return 'Held until reset';
  if (state !== 'open') return state === 'closed' ? 'Calls pass' : 'Waiting for probes to succeed';
  const seconds = Math.max(0, Math.ceil((retryAfterMs - elapsed) / 1000));
  const wait = seconds < 120 ? `${seconds} s` : `${Math.floor(seconds / 60)} min ${seconds % 60} s`;
  return `Next probe in ${wait}`;
}

export function statusLine(view: CircuitView, elapsed: number): string {
  const { state, fails, keys, rampUpPercent, wouldRefuse, store } = view;
  const parts = [
    rampUpPercent === undefined
      ? outlook(view, elapsed)
      : `Ramping up: ${rampUpPercent} % of calls pass`,
  ];
  if (state === 'closed' && fails > 0) {
    parts.push(`${fails} ${fails === 1 ? 'failure' : 'failures'} counted`);
  }
  if (keys) {
    parts.push(`keys: ${keys.open} open, ${keys['half-open']} half-open, ${keys.closed} closed`);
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

export function summaryLine(circuits: readonly CircuitView[]): string {
  return (['open', 'half-open', 'closed'] as const)
    .map((state) => `${circuits.filter((circuit) => circuit.state === state).length} ${state}`)
    .join(' · ');
}
