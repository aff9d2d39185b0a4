import {
  HISTORY_SECONDS,
  LATENCIES,
  type Mark,
  MARKS,
  OUTCOMES,
  type Timeline,
} from '../timeline.js';

export const SECONDS = Array.from({ length: HISTORY_SECONDS }, (_, second) => second);
/** Marks run along the top, in a lane that the bars stay out of. */
const MARK_HEIGHT = 6;
const LANE_HEIGHT = 14;
const TINT_OPACITY = 0.13;
const LINE_WIDTH = 3;
/** Dashes tell the marks apart without their colours. */
const DASHES: Record<Mark, number[]> = { limiting: [12, 6], notClosed: [] };

/** Gives a value's height, from 0 at the baseline to 1. */
export type Scale = (value: number) => number;

export function peakOf(timeline: Timeline): number {
  return Math.max(
    ...SECONDS.map((second) => OUTCOMES.reduce((sum, row) => sum + timeline.at(row, second), 0)),
  );
}

/** One drawing of five minutes on a canvas, under marks for the spans of trouble. */
export class Chart {
  private readonly context: CanvasRenderingContext2D;
  private readonly colours = getComputedStyle(document.documentElement);

  constructor(
    private readonly canvas: HTMLCanvasElement,
    private readonly timeline: Timeline,
  ) {
    this.context = canvas.getContext('2d') as CanvasRenderingContext2D;
    this.context.clearRect(0, 0, canvas.width, canvas.height);
    for (const mark of MARKS) this.drawMark(mark);
  }

  drawCalls(scale: Scale): void {
    const tops = SECONDS.map(() => this.canvas.height);
    for (const outcome of OUTCOMES) {
      this.use(outcome);
      for (const second of SECONDS) {
        const rate = this.timeline.at(outcome, second);
        if (rate === 0) continue;
        const height = Math.max(2, this.heightOf(scale(rate)));
        this.fillSecond(second, (tops[second] -= height), height);
      }
    }
  }

  drawLatencies(scale: Scale, timeout: number | undefined): void {
    const { canvas, context, timeline } = this;
    const yOf = (time: number): number => canvas.height - this.heightOf(scale(time));
    for (const row of LATENCIES) {
      this.use(row);
      for (const second of SECONDS) {
        const time = timeline.at(row, second);
        if (time === 0) continue;
        if (timeline.at(row, second - 1) === 0) context.moveTo(this.xOf(second), yOf(time));
        context.lineTo(this.xOf(second + 1), yOf(time));
      }
      context.stroke();
    }
    if (timeout === undefined) return;
    this.use('timeout', [10, 8]);
    context.moveTo(0, yOf(timeout));
    context.lineTo(canvas.width, yOf(timeout));
    context.stroke();
  }

  private drawMark(mark: Mark): void {
    const { canvas, context, timeline } = this;
    this.use(mark, DASHES[mark], MARK_HEIGHT);
    context.globalAlpha = TINT_OPACITY;
    for (const second of SECONDS) {
      if (timeline.at(mark, second) === 0) continue;
      this.fillSecond(second, 0, canvas.height);
      if (timeline.at(mark, second - 1) === 0) context.moveTo(this.xOf(second), MARK_HEIGHT / 2);
      context.lineTo(this.xOf(second + 1), MARK_HEIGHT / 2);
    }
    context.globalAlpha = 1;
    context.stroke();
  }

  private use(colour: string, dashes: number[] = [], lineWidth = LINE_WIDTH): void {
    const { context } = this;
    context.fillStyle = context.strokeStyle = this.colours.getPropertyValue(`--${colour}`);
    context.lineWidth = lineWidth;
    context.lineJoin = 'round';
    context.setLineDash(dashes);
    context.beginPath();
  }

  private fillSecond(second: number, top: number, height: number): void {
    this.context.fillRect(this.xOf(second), top, this.xOf(second + 1) - this.xOf(second), height);
  }

  /** Whole pixels, so that neighbouring bars have no seam. */
  private xOf(second: number): number {
    return Math.round((second * this.canvas.width) / HISTORY_SECONDS);
  }

  private heightOf(share: number): number {
    return share * (this.canvas.height - LANE_HEIGHT);
  }
}
