import type { CircuitStateChange } from '../../circuit/events/events.js';
import { find, fromTemplate, setHidden, setState, setText } from './dom.js';
import { clock, stateWord } from './words.js';

let shown = '';

function rowOf({ at, to, name, key, reason }: CircuitStateChange): HTMLElement {
  const row = fromTemplate('#transition');
  setState(row, to);
  setText(find('time', row), clock.format(at));
  setText(find('.state', row), stateWord({ state: to }));
  setText(find('.name', row), key === undefined ? name : `${name} › ${key}`);
  setText(find('.reason', row), reason);
  return row;
}

export function showTransitions(transitions: readonly CircuitStateChange[]): void {
  const text = JSON.stringify(transitions);
  if (text === shown) return;
  shown = text;
  find('#transitions').replaceChildren(...transitions.map(rowOf));
  setHidden(find('#no-transitions'), transitions.length > 0);
}
