import { HISTORY_SECONDS, type Mark, MARKS, OUTCOMES, Timeline } from '../timeline.js';
import { chartLabel } from './words.js';

const SECONDS = Array.from({ length: HISTORY_SECONDS }, (_, second) => second);
/** Marks run along the top, in a lane that the bars stay out of. */
const MARK_HEIGHT = 6;
const LANE_HEIGHT = 14;
const TINT_OPACITY = 0.13;
/** Dashes tell the marks apart without their colours. */
const DASHES: Record<Mark, number[]> = { limiting: [12, 6], notClosed: [] };

/** Five minutes of outcomes, a bar for each second, under marks for the spans of trouble. */
export class Chart {
  readonly timeline = new Timeline();

  constructor(private readonly canvas: HTMLCanvasElement) {}

  private get barWidth(): number {
    return this.canvas.width / HISTORY_SECONDS;
  }

  draw(): void {
    const { canvas, timeline } = this;
    const context = canvas.getContext('2d');
    if (context === null) return;
    const colours = getComputedStyle(document.documentElement);
    const peak = Math.max(
      ...SECONDS.map((second) =>
        OUTCOMES.reduce((sum, outcome) => sum + timeline.at(outcome, second), 0),
      ),
    );
    context.clearRect(0, 0, canvas.width, canvas.height);
    for (const mark of MARKS) this.drawMark(context, mark, colours.getPropertyValue(`--${mark}`));
    this.drawBars(context, peak, colours);
    const label = chartLabel(peak, this.secondsOf('limiting'), this.secondsOf('notClosed'));
    canvas.title = label;
    canvas.setAttribute('aria-label', label);
  }

  private secondsOf(mark: Mark): number {
    return SECONDS.filter((second) => this.timeline.at(mark, second) > 0).length;
  }

  private drawMark(context: CanvasRenderingContext2D, mark: Mark, colour: string): void {
    const { barWidth, canvas, timeline } = this;
    context.fillStyle = context.strokeStyle = colour;
    context.lineWidth = MARK_HEIGHT;
    context.setLineDash(DASHES[mark]);
    context.globalAlpha = TINT_OPACITY;
    context.beginPath();
    for (const second of SECONDS) {
      if (timeline.at(mark, second) === 0) continue;
      const left = second * barWidth;
      context.fillRect(left, 0, barWidth, canvas.height);
      if (timeline.at(mark, second - 1) === 0) context.moveTo(left, MARK_HEIGHT / 2);
      context.lineTo(left + barWidth, MARK_HEIGHT / 2);
    }
    context.globalAlpha = 1;
    context.stroke();
  }

  private drawBars(
    context: CanvasRenderingContext2D,
    peak: number,
    colours: CSSStyleDeclaration,
  ): void {
    const { barWidth, canvas, timeline } = this;
    const tops = SECONDS.map(() => canvas.height);
    for (const outcome of OUTCOMES) {
      context.fillStyle = colours.getPropertyValue(`--${outcome}`);
      for (const second of SECONDS) {
        const rate = timeline.at(outcome, second);
        if (rate === 0) continue;
        const height = Math.max(2, (rate / peak) * (canvas.height - LANE_HEIGHT));
        tops[second] -= height;
        context.fillRect(second * barWidth, tops[second], barWidth, height);
      }
    }
  }
}
