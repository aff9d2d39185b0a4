import { hasEnded, isForced, rankOf } from '../condition.js';
import type { Incident, Period, View } from '../frame.js';
import { find, fromTemplate, setCondition, setHidden, setText } from './dom.js';
import { between, clock } from './format.js';
import { conditionWord, probesLine, startWords } from './words.js';

let shown = '';

function rowOf(incident: Incident, view: View): HTMLElement {
  const { name, cause, periods, keys = [] } = incident;
  const observeOnly = view.circuits.find((circuit) => circuit.name === name)?.observeOnly;
  const word = ({ condition }: Period): string => conditionWord(condition, observeOnly);
  const [first, last] = [periods[0], periods[periods.length - 1]];
  // An operator's action in the course of trouble does not name it.
  const [worst] = periods
    .filter((period) => period === first || !isForced(period.condition))
    .sort((a, b) => rankOf(a.condition) - rankOf(b.condition));
  const isOver = hasEnded(incident);
  const row = fromTemplate('#incident');
  // One that has ended is named for its worst, but has no colour of trouble.
  if (!isOver) setCondition(row, last.condition);
  setText(find('.condition', row), word(isOver ? worst : last));
  setText(find('.name', row), name);
  setText(find('time', row), `Since ${startWords(first.since, view)}`);
  setText(
    find('.length', row),
    isOver ? `ended after ${between(first.since, last.since)}` : 'ongoing',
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
  const text = JSON.stringify([incidents, view.instance, new Date(at).getDate()]);
  if (text === shown) return;
  shown = text;
  const sorted = incidents.toSorted(
    (a, b) => Number(hasEnded(a)) - Number(hasEnded(b)) || b.periods[0].since - a.periods[0].since,
  );
  find('#incidents').replaceChildren(...sorted.map((incident) => rowOf(incident, view)));
  setHidden(find('#no-incidents'), incidents.length > 0);
}
