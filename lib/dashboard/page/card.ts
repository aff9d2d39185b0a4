import type { CircuitView, KeyView, View } from '../frame.js';
import { isLimiting } from '../limiting.js';
import type { Stretch } from '../timeline.js';
import { offerAction } from './actions.js';
import { Chart } from './chart.js';
import { arrange, find, fromTemplate, setHidden, setState, setText } from './dom.js';
import { OptionList } from './option-list.js';
import {
  keyLine,
  limitVerb,
  limitWord,
  retriesLine,
  stateWord,
  statusLine,
  totalsLine,
} from './words.js';

/** Also the words half typed, so that the list does not blink on the way. */
const LIMIT_FILTER = /^limit(s|ed?|i|ing?)?$/;

/** One circuit on the page. */
export class Card {
  readonly element = fromTemplate('#card');
  onScreen = false;
  private readonly state = find('.state', this.element);
  private readonly limit = find('.limit', this.element);
  private readonly status = find('.status', this.element);
  private readonly reason = find('.reason', this.element);
  private readonly totals = find('.totals', this.element);
  private readonly retries = find('.retries', this.element);
  private readonly options = new OptionList(find('.options', this.element) as HTMLDetailsElement);
  private readonly keys = find('.keys', this.element);
  private readonly actions = find('.actions', this.element);
  private readonly chart = new Chart(find('canvas', this.element) as HTMLCanvasElement);
  private keyRows = new Map<string, HTMLElement>();
  private control = false;

  constructor(public view: CircuitView) {
    setText(find('.name', this.element), view.name);
    find('summary', this.element).setAttribute('aria-label', `Options of ${view.name}`);
    this.wire(this.actions, undefined);
  }

  /** Lower comes first: open circuits, then half-open ones, then those with a lesser trouble. */
  get rank(): number {
    const { state, forced, openKeys, rampUpPercent } = this.view;
    if (state !== 'closed') return state === 'open' ? 0 : 1;
    const isHoldingBack = rampUpPercent !== undefined || isLimiting(this.view);
    return forced || openKeys.length > 0 || isHoldingBack ? 2 : 3;
  }

  matches(filter: string): boolean {
    const { name, state, openKeys } = this.view;
    return (
      state === filter ||
      (LIMIT_FILTER.test(filter) && isLimiting(this.view)) ||
      [name, ...openKeys.map(({ key }) => key)].some((text) => text.toLowerCase().includes(filter))
    );
  }

  record(seconds: number, stretch: Stretch): void {
    this.chart.timeline.append(seconds, stretch);
  }

  update(view: CircuitView, { control, commonOptions }: View): void {
    this.view = view;
    this.control = control;
    setState(this.element, view.state);
    setText(this.state, stateWord(view));
    this.element.classList.toggle('limiting', isLimiting(view));
    setText(this.limit, limitWord(view));
    setHidden(this.limit, !isLimiting(view));
    setText(this.reason, view.state === 'closed' || view.forced ? '' : `Opened: ${view.reason}`);
    setText(this.totals, totalsLine(view));
    setText(this.retries, retriesLine(view));
    setHidden(this.retries, view.retries === undefined);
    this.options.update(commonOptions, view.options);
    setHidden(this.actions, !control);
    this.keyRows = new Map(view.openKeys.map((key) => [key.key, this.keyRow(key)]));
    arrange(this.keys, [...this.keyRows.values()]);
    setHidden(this.keys, this.keyRows.size === 0);
    this.countDown(0);
    this.draw();
  }

  countDown(elapsed: number): void {
    setText(this.status, statusLine(this.view, elapsed));
    for (const key of this.view.openKeys) {
      const row = this.keyRows.get(key.key);
      if (row) setText(find('.detail', row), keyLine(key, this.view, elapsed));
    }
  }

  draw(): void {
    if (this.onScreen) this.chart.draw();
  }

  private keyRow(view: KeyView): HTMLElement {
    let row = this.keyRows.get(view.key);
    if (row === undefined) {
      row = fromTemplate('#key');
      setText(find('.name', row), view.key);
      this.wire(row, view.key);
    }
    setState(row, view.state);
    setText(find('.state', row), stateWord(view));
    setText(find('.limit', row), limitVerb(this.view));
    setHidden(find('.limit', row), view.limit === undefined);
    setHidden(find('button', row), !this.control);
    return row;
  }

  private wire(holder: HTMLElement, key: string | undefined): void {
    for (const button of holder.querySelectorAll('button')) {
      button.setAttribute('aria-label', `${button.textContent} ${key ?? this.view.name}`);
      button.addEventListener('click', () => {
        offerAction(button.dataset.action ?? '', this.view, key);
      });
    }
  }
}
