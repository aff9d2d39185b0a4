import type { CircuitView, KeyView, View } from '../frame.js';
import { isLimiting } from '../limiting.js';
import { offerAction } from './actions.js';
import { CardCharts } from './card-charts.js';
import { arrange, find, fromTemplate, setCondition, setHidden, setText } from './dom.js';
import { showFigures } from './figures.js';
import { OptionList } from './option-list.js';
import {
  causeLine,
  conditionWord,
  keyLine,
  latestLine,
  retriesLine,
  sinceLine,
  statusLine,
  totalsLine,
} from './words.js';

/** Also the words half typed, so that the list does not blink on the way. */
const LIMIT_FILTER = /^limit(s|ed?|i|ing?)?$/;
/** Shorter text would match a condition by chance. */
const LEAST_CONDITION_FILTER = 3;

/** One circuit on the page. */
export class Card {
  readonly element = fromTemplate('#card');
  readonly charts: CardCharts;
  onScreen = false;
  private readonly options = new OptionList(find('.options', this.element) as HTMLDetailsElement);
  private readonly keys = find('.keys', this.element);
  private readonly actions = find('.actions', this.element);
  private keyRows = new Map<string, HTMLElement>();

  constructor(
    public view: CircuitView,
    private frame: View,
  ) {
    this.charts = new CardCharts(this.element, () => this.view);
    this.show('.name', view.name);
    find('summary', this.element).setAttribute('aria-label', `Options of ${view.name}`);
    this.wire(this.actions, undefined);
  }

  matches(filter: string): boolean {
    const { name, state, condition, openKeys } = this.view;
    const words = conditionWord(condition).toLowerCase();
    return (
      state === filter ||
      (filter.length >= LEAST_CONDITION_FILTER && words.startsWith(filter)) ||
      (LIMIT_FILTER.test(filter) && isLimiting(this.view)) ||
      [name, ...openKeys.map(({ key }) => key)].some((text) => text.toLowerCase().includes(filter))
    );
  }

  update(view: CircuitView, frame: View): void {
    const { at, control, commonOptions } = frame;
    this.view = view;
    this.frame = frame;
    setCondition(this.element, view.condition);
    this.show('.condition', conditionWord(view.condition, view.observeOnly));
    this.show('.since', sinceLine(view, frame));
    this.show('.cause', causeLine(view, at));
    this.show('.latest', latestLine(view.latestError, view.firstCause?.text));
    this.show('.totals', totalsLine(view));
    this.show('.retries', retriesLine(view));
    showFigures(find('.figures', this.element), view);
    this.options.update(commonOptions, view.options);
    setHidden(this.actions, !control);
    this.keyRows = new Map(view.openKeys.map((key) => [key.key, this.keyRow(key)]));
    arrange(this.keys, [...this.keyRows.values()]);
    setHidden(this.keys, this.keyRows.size === 0);
    this.countDown(0);
    this.draw();
  }

  countDown(elapsed: number): void {
    this.show('.status', statusLine(this.view, elapsed));
    for (const key of this.view.openKeys) {
      const row = this.keyRows.get(key.key);
      if (row) setText(find('.detail', row), keyLine(key, this.view, this.frame, elapsed));
    }
  }

  draw(): void {
    if (this.onScreen) this.charts.draw();
  }

  private show(selector: string, text: string): void {
    setText(find(selector, this.element), text);
  }

  private keyRow(view: KeyView): HTMLElement {
    let row = this.keyRows.get(view.key);
    if (row === undefined) {
      row = fromTemplate('#key');
      setText(find('.name', row), view.key);
      this.wire(row, view.key);
    }
    setCondition(row, view.condition);
    setText(find('.condition', row), conditionWord(view.condition, this.view.observeOnly));
    setHidden(find('button', row), !this.frame.control);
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
