import { HISTORY_SECONDS, LATENCIES, OUTCOMES, type Timeline } from '../timeline.js';
import { callsAxis, latencyAxis, showAxis, timeAxis } from './axes.js';
import { Chart, peakOf, SECONDS } from './chart.js';
import { find, fromTemplate, setText } from './dom.js';
import { amount, clock, latency } from './format.js';

const LATEST = HISTORY_SECONDS - 1;
/** The style sheet's `--lane` is the chart's lane at this density. */
const DENSITY = 2;
const STEPS: Partial<Record<string, number>> = {
  ArrowLeft: -1,
  ArrowRight: 1,
  PageDown: -10,
  PageUp: 10,
  Home: -HISTORY_SECONDS,
  End: HISTORY_SECONDS,
};

/** The time in which the instance has measured calls. */
export interface Span {
  from: number;
  to: number;
}

/** Calls and latency with axes, and the values of the second that a pointer or the arrow keys choose. */
export class LargeChart {
  readonly element = fromTemplate('#large-chart');
  private readonly plots = find('.plots', this.element);
  /** With none chosen, the values are the latest second's. */
  private chosen: number | undefined;
  private span: Span = { from: 0, to: 0 };

  constructor(
    private readonly timeline: Timeline,
    name: string,
  ) {
    const { plots } = this;
    plots.setAttribute('aria-label', `Calls and latency of ${name}, second by second`);
    plots.addEventListener('pointerdown', this.point.bind(this));
    plots.addEventListener('pointermove', this.point.bind(this));
    plots.addEventListener('pointerleave', ({ pointerType }) => {
      // A finger hides what it points at, so the values stay when it lifts.
      if (pointerType === 'mouse') this.choose(undefined);
    });
    plots.addEventListener('keydown', (event) => {
      const step = STEPS[event.key];
      if (step === undefined) return;
      event.preventDefault();
      this.choose((this.chosen ?? LATEST) + step);
    });
  }

  /** The choice stays with its moment as the chart moves on. */
  advance(seconds: number): void {
    if (this.chosen !== undefined) this.chosen -= seconds;
  }

  draw(span: Span, timeout: number | undefined): void {
    const { timeline } = this;
    this.span = span;
    const times = LATENCIES.flatMap((row) => SECONDS.map((second) => timeline.at(row, second)))
      .concat(timeout ?? [])
      .filter((time) => time > 0);
    const calls = callsAxis(peakOf(timeline));
    const latencies = latencyAxis(Math.min(...times), Math.max(1, ...times));
    showAxis(find('.calls .axis', this.plots), calls);
    showAxis(find('.latency .axis', this.plots), latencies);
    showAxis(find('.times', this.plots), timeAxis(span.to));
    this.chartIn('.calls').drawCalls(calls.scale);
    this.chartIn('.latency').drawLatencies(latencies.scale, timeout);
    this.choose(this.chosen);
  }

  private chartIn(plot: string): Chart {
    const canvas = find(`${plot} canvas`, this.plots) as HTMLCanvasElement;
    canvas.width = canvas.clientWidth * DENSITY;
    canvas.height = canvas.clientHeight * DENSITY;
    return new Chart(canvas, this.timeline);
  }

  private point({ clientX }: PointerEvent): void {
    const { left, width } = this.plots.getBoundingClientRect();
    this.choose(Math.floor(((clientX - left) / width) * HISTORY_SECONDS));
  }

  private choose(wanted: number | undefined): void {
    const { element, plots, span, timeline } = this;
    const second = Math.max(0, Math.min(wanted ?? LATEST, LATEST));
    this.chosen = second === LATEST ? undefined : second;
    const show = (name: string, text: string): void => {
      setText(find(`[data-series='${name}'] .value`, element), text);
    };
    const at = span.to - (LATEST - second) * 1000;
    setText(find('time', element), clock.format(at));
    for (const row of [...OUTCOMES, 'fallback'] as const) {
      // A zero would say that no calls were made before a restart.
      show(row, at < span.from ? '–' : amount(timeline.at(row, second)));
    }
    for (const row of LATENCIES) show(row, latency(timeline.at(row, second)));
    plots.style.setProperty('--cursor', `${(100 * (second + 0.5)) / HISTORY_SECONDS}%`);
    plots.setAttribute('aria-valuenow', String(second));
    plots.setAttribute('aria-valuetext', find('.values', element).innerText.replace(/\s+/g, ' '));
  }
}
