import { isForced, rankOf } from '../condition.js';
import type { Incident, Period, View } from '../frame.js';
import { find, fromTemplate, setCondition, setHidden, setText } from './dom.js';
import { between, clock, moment } from './format.js';
import { conditionWord, probesLine } from './words.js';

let shown = '';

function rowOf(incident: Incident, { at: now, circuits }: View): HTMLElement {
  const { name, cause, periods, keys = [] } = incident;
  const observeOnly = circuits.find((view) => view.name === name)?.observeOnly;
  const word = ({ condition }: Period): string => conditionWord(condition, observeOnly);
  const [first, last] = [periods[0], periods[periods.length - 1]];
  const [worst] = periods.toSorted((a, b) => rankOf(a.condition) - rankOf(b.condition));
  const hasEnded = last.condition === 'healthy';
  const row = fromTemplate('#incident');
  // One that has ended is named for its worst, but has no colour of trouble.
  if (!hasEnded) setCondition(row, last.condition);
  setText(find('.condition', row), word(hasEnded ? worst : last));
  setText(find('.name', row), name);
  setText(find('time', row), moment(first.since, now));
  setText(
    find('.length', row),
    hasEnded ? `ended after ${between(first.since, last.since)}` : 'ongoing',
  );
  setText(find('.cause', row), isForced(first.condition) ? '' : cause);
  const course = periods.map((period) => `${word(period)}\u00a0${clock.format(period.since)}`);
  setText(find('.course', row), periods.length > 1 ? course.join(' → ') : '');
  setText(find('.probes', row), probesLine(incident));
  setText(find('.affected', row), keys.length > 1 ? `Keys: ${keys.join(', ')}` : '');
  return row;
}

export function showIncidents(view: View): void {
  const { incidents, at } = view;
  const text = JSON.stringify([incidents, new Date(at).getDate()]);
  if (text === shown) return;
  shown = text;
  find('#incidents').replaceChildren(...incidents.map((incident) => rowOf(incident, view)));
  setHidden(find('#no-incidents'), incidents.length > 0);
}
