import type { CircuitView, View } from '../frame.js';
import { HISTORY_SECONDS, type Stretch, Timeline } from '../timeline.js';
import { Chart, peakOf } from './chart.js';
import { find, setHidden } from './dom.js';
import { LargeChart, type Span } from './large-chart.js';
import { chartLabel } from './words.js';

/** A card's small chart, and the large one that it opens into. */
export class CardCharts {
  private readonly timeline = new Timeline();
  private readonly small: HTMLCanvasElement;
  private readonly toggle: HTMLElement;
  private readonly holder: HTMLElement;
  /** Only while it is open. */
  private large: LargeChart | undefined;
  private span: Span = { from: 0, to: 0 };

  constructor(
    card: HTMLElement,
    private readonly viewOf: () => CircuitView,
  ) {
    this.toggle = find('.traffic', card);
    this.small = find('canvas', this.toggle) as HTMLCanvasElement;
    this.holder = find('.expanded', card);
    this.toggle.setAttribute('aria-label', `Chart of ${viewOf().name}`);
    this.toggle.addEventListener('click', this.flip.bind(this));
  }

  record(seconds: number, stretch: Stretch, { at, instance }: View): void {
    if (seconds === 0) return;
    this.timeline.append(seconds, stretch);
    this.large?.advance(seconds);
    this.span = { from: instance.startedAt, to: at };
  }

  draw(): void {
    const { small, timeline } = this;
    const peak = peakOf(timeline);
    new Chart(small, timeline).drawCalls((rate) => rate / peak);
    const label = chartLabel(
      peak,
      timeline.sum(['limiting'], HISTORY_SECONDS),
      timeline.sum(['notClosed'], HISTORY_SECONDS),
    );
    small.title = label;
    small.setAttribute('aria-label', label);
    this.large?.draw(this.span, this.viewOf().timeoutMs);
  }

  private flip(): void {
    this.large?.element.remove();
    this.large = this.large ? undefined : new LargeChart(this.timeline, this.viewOf().name);
    if (this.large) this.holder.prepend(this.large.element);
    setHidden(this.holder, !this.large);
    this.toggle.setAttribute('aria-expanded', String(this.large !== undefined));
    this.draw();
  }
}
