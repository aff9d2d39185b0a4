import type { CircuitBackground, CircuitLimit } from '../../circuit/state.js';
import { type Condition, CONDITIONS } from '../condition.js';
import type { CircuitView, Incident, KeyView, Status, View } from '../frame.js';
import { RECENT_SECONDS } from '../timeline.js';
import { amount, between, compact, counted, duration, moment } from './format.js';

/** Start-up waits up to a second for the fleet's state. */
const START_UP_MS = 2000;
const CONDITION_WORDS: Record<Condition, string> = {
  down: 'Down',
  'forced-open': 'Forced open',
  degraded: 'Degraded',
  limiting: 'Limiting',
  recovering: 'Recovering',
  'forced-closed': 'Forced closed',
  healthy: 'Healthy',
};
/** An `observeOnly` circuit refuses nothing. */
const OBSERVED_WORDS: Partial<Record<Condition, string>> = {
  down: 'Would be down',
  limiting: 'Would limit',
};
const CAUSE_WORDS: Record<CircuitLimit['cause'], string> = {
  latency: 'calls are queueing at the dependency',
  errors: 'calls fail under load',
  recovery: 'returning after an outage',
};

export function conditionWord(condition: Condition, observeOnly = false): string {
  return (observeOnly ? OBSERVED_WORDS[condition] : undefined) ?? CONDITION_WORDS[condition];
}

/** How many circuits are in each condition, worst first. */
export function summary(circuits: readonly CircuitView[]): [Condition, string][] {
  return CONDITIONS.flatMap((condition) => {
    const counts = new Map<string, number>();
    for (const { observeOnly } of circuits.filter((view) => view.condition === condition)) {
      const word = conditionWord(condition, observeOnly).toLowerCase();
      counts.set(word, (counts.get(word) ?? 0) + 1);
    }
    return Array.from(counts, ([word, count]): [Condition, string] => [
      condition,
      `${count} ${word}`,
    ]);
  });
}

/** What an instance finds as it starts may be older, as when the fleet has opened a circuit. */
export function startWords(since: number, { at, instance }: View): string {
  return since - instance.startedAt < START_UP_MS ? 'start-up or earlier' : moment(since, at);
}

export function sinceLine({ condition, since }: Status, view: View): string {
  const start = condition === 'healthy' ? moment(since, view.at) : startWords(since, view);
  return `since ${start} (${between(since, view.at)})`;
}

export function instanceLine({ at, instance: { host, pid, startedAt } }: View): string {
  return `Instance ${host}, pid ${pid}, started ${moment(startedAt, at)}`;
}

/** Empty where the first cause has said it. */
export function latestLine(latestError = '', firstCause = ''): string {
  return firstCause.includes(latestError) ? '' : `Latest error: ${latestError}`;
}

export function causeLine({ condition, since, firstCause }: Status, now: number): string {
  if (firstCause === undefined) return '';
  const { at, text } = firstCause;
  if (text === CONDITION_WORDS[condition].toLowerCase()) return '';
  return `First cause${since - at < 1000 ? '' : `, at ${moment(at, now)}`}: ${text}`;
}

function concurrencyWords(concurrency: number): string {
  return concurrency > 0 && concurrency < 1
    ? `${amount(concurrency * 100)} % of calls, one at a time`
    : `${counted(concurrency, 'call')} at once`;
}

function limitLine({ cause, concurrency, rate }: CircuitLimit, circuit: CircuitView): string {
  const bounds: string[] = [];
  if (rate !== undefined) bounds.push(`${counted(rate, 'call')} a second`);
  if (concurrency !== undefined) bounds.push(concurrencyWords(concurrency));
  const verb = conditionWord('limiting', circuit.observeOnly);
  return `${verb} to ${bounds.join(' and ')}: ${CAUSE_WORDS[cause]}`;
}

function backgroundLine({ waiting, rate }: CircuitBackground): string {
  const line = `${counted(waiting, 'background call')} waiting`;
  if (rate === undefined) return line;
  return `${line}, ${rate > 0 ? `${amount(rate)} a second may start` : 'paused'}`;
}

/** `elapsed` is the time since the frame came. */
function stateLine(view: CircuitView | KeyView, circuit: CircuitView, elapsed: number): string {
  const { state, forced, retryAfterMs, limit } = view;
  if (forced) return `Held ${state} until someone resets it`;
  if (limit) return limitLine(limit, circuit);
  if (state !== 'open') return state === 'closed' ? '' : 'Half-open, waiting for probes to succeed';
  return `Open, next probe in ${duration(Math.max(0, Math.ceil((retryAfterMs - elapsed) / 1000)))}`;
}

const joined = (parts: readonly string[]): string => parts.filter(Boolean).join(' · ');

export function keyLine(key: KeyView, circuit: CircuitView, view: View, elapsed: number): string {
  return joined([sinceLine(key, view), stateLine(key, circuit, elapsed), causeLine(key, view.at)]);
}

/** The keys in trouble that the frame leaves out. */
export function unlistedKeys({ keys, limitedKeys = 0, forced, openKeys }: CircuitView): number {
  if (keys === undefined || forced) return 0;
  return Math.max(0, keys.open + keys['half-open'] + limitedKeys - openKeys.length);
}

function keysLine(view: CircuitView): string {
  const { keys, limitedKeys = 0, forced } = view;
  if (keys === undefined) return '';
  const down = keys.open + keys['half-open'];
  const all = counted(down + keys.closed, 'key');
  if (forced || down + limitedKeys === 0) return all;
  const limited = limitedKeys > 0 ? `${amount(limitedKeys)} of ${all} limited` : '';
  const leftOut = unlistedKeys(view);
  const unlisted = leftOut > 0 ? `${amount(leftOut)} not listed` : '';
  return joined([down > 0 ? `${amount(down)} of ${all} down` : '', limited, unlisted]);
}

/** For trouble that neither the state nor a key explains. */
function closedLine(view: CircuitView): string {
  const { condition, state, limit, openKeys, rampUpPercent, hanging } = view;
  if (state !== 'closed' || limit || openKeys.length > 0 || hanging) return '';
  if (condition === 'degraded') return 'Calls have failed, but the circuit has not opened';
  if (condition === 'limiting') return 'Calls are refused for want of a free slot';
  return condition === 'recovering' && rampUpPercent === undefined ? 'Closed again' : '';
}

/** Trouble looks unchanged while nothing tests it. */
function silenceLine({ condition, forced, recent, inFlight, hanging }: CircuitView): string {
  if (hanging) return `${counted(hanging, 'call')} in flight with no answer`;
  const isIdle = condition !== 'healthy' && !forced && recent === undefined && inFlight === 0;
  return isIdle ? `No calls in the last ${RECENT_SECONDS} s` : '';
}

export function statusLine(view: CircuitView, elapsed: number): string {
  const { background, queued, rampUpPercent, wouldRefuse, store } = view;
  return joined([
    stateLine(view, view, elapsed),
    closedLine(view),
    silenceLine(view),
    rampUpPercent === undefined ? '' : `Ramping up: ${rampUpPercent} % of calls pass`,
    keysLine(view),
    queued ? `${counted(queued, 'call')} queued` : '',
    background?.waiting ? backgroundLine(background) : '',
    wouldRefuse === undefined
      ? ''
      : `Observing only, would have refused ${compact.format(wouldRefuse)}`,
    store && store !== 'connected' ? `Store ${store}` : '',
  ]);
}

export function totalsLine({ calls, fails }: CircuitView): string {
  const totals = Object.entries({ ...calls }).map(
    ([outcome, count]) => `${compact.format(count)} ${outcome}`,
  );
  return `Since start-up: ${joined(totals)}. The policy counts ${counted(fails, 'failure')} now.`;
}

export function retriesLine({ retries, keys }: CircuitView): string {
  if (retries === undefined) return '';
  const { made, denied, budget } = retries;
  // The circuit's own budget would look full while its keys' are spent.
  const left = keys ? 'a budget for each key' : `${compact.format(budget)} left in the budget`;
  return `Retries: ${compact.format(made)} made · ${compact.format(denied)} denied · ${left}`;
}

export function probesLine({ openings, failedProbes, latestError, cause }: Incident): string {
  return joined([
    openings > 1 ? `Opened ${openings} times` : '',
    failedProbes > 0 ? `${counted(failedProbes, 'probe')} failed` : '',
    latestLine(latestError, cause),
  ]);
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
