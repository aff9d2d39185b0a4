import type { CircuitView } from '../frame.js';
import { find, setText } from './dom.js';
import { amount, latency, milliseconds } from './format.js';

/** A share below this is everyday noise, and gets no colour. */
const NOTABLE_PERCENT = 1;
const NOTABLE_SHARE_OF_TIMEOUT = 0.8;

/** Fills in a card's row of figures. */
export function showFigures(list: HTMLElement, view: CircuitView): void {
  const { recent, inFlight, hanging, queued = 0, background, timeoutMs } = view;
  const show = (name: string, text: string, isNotable = false): void => {
    const figure = find(`[data-figure='${name}']`, list);
    setText(figure, text);
    figure.classList.toggle('notable', isNotable);
  };
  show('rate', amount(recent?.perSecond ?? 0));
  for (const name of ['failed', 'refused', 'fallback'] as const) {
    const percent = recent?.[`${name}Percent`];
    if (percent === undefined) show(name, '–');
    else show(name, `${amount(percent)} %`, percent >= NOTABLE_PERCENT);
  }
  show('inFlight', amount(inFlight), hanging !== undefined);
  show('waiting', amount(queued + (background?.waiting ?? 0)));
  for (const name of ['p50', 'p99'] as const) {
    const time = recent?.[name] ?? 0;
    show(name, latency(time), time >= NOTABLE_SHARE_OF_TIMEOUT * (timeoutMs ?? Infinity));
  }
  show('timeout', timeoutMs === undefined ? 'none' : milliseconds(timeoutMs));
}
