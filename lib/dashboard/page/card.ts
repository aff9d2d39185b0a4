import type { CircuitView, KeyView } from '../frame.js';
import { offerAction } from './actions.js';
import { Chart } from './chart.js';
import { arrange, find, fromTemplate, setHidden, setState, setText } from './dom.js';
import { outlook, stateWord, statusLine, totalsLine } from './words.js';

/** One circuit on the page. */
export class Card {
  readonly element = fromTemplate('#card');
  onScreen = false;
  private readonly state = find('.state', this.element);
  private readonly status = find('.status', this.element);
  private readonly reason = find('.reason', this.element);
  private readonly totals = find('.totals', this.element);
  private readonly keys = find('.keys', this.element);
  private readonly actions = find('.actions', this.element);
  private readonly chart = new Chart(find('canvas', this.element) as HTMLCanvasElement);
  private keyRows = new Map<string, HTMLElement>();
  private control = false;

  constructor(public view: CircuitView) {
    setText(find('.name', this.element), view.name);
    this.wire(this.actions, undefined);
  }

  /** Lower comes first: open circuits, then half-open ones, then those with a lesser trouble. */
  get rank(): number {
    const { state, forced, openKeys, rampUpPercent } = this.view;
    if (state !== 'closed') return state === 'open' ? 0 : 1;
    return forced || openKeys.length > 0 || rampUpPercent !== undefined ? 2 : 3;
  }

  matches(filter: string): boolean {
    const { name, state, openKeys } = this.view;
    return (
      state === filter ||
      [name, ...openKeys.map(({ key }) => key)].some((text) => text.toLowerCase().includes(filter))
    );
  }

  update(view: CircuitView, control: boolean, at: number): void {
    this.view = view;
    this.control = control;
    this.chart.record(view.calls, at);
    setState(this.element, view.state);
    setText(this.state, stateWord(view));
    setText(this.reason, view.state === 'closed' || view.forced ? '' : `Opened: ${view.reason}`);
    setText(this.totals, totalsLine(view));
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
      if (row) setText(find('.detail', row), `${outlook(key, elapsed)} · ${key.reason}`);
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
