import type { CallTotals } from '../../circuit/state.js';

const SECONDS = 60;
/** From the baseline up: failures lie lowest, where their size is easiest to read. */
const OUTCOMES = ['failed', 'refused', 'ignored', 'succeeded'] as const;

/** A minute of outcomes, a bar for each second, worked out from the lifetime totals. */
export class Chart {
  private readonly bars = new Map<number, CallTotals>();
  private last: { totals: CallTotals; second: number } | undefined;

  constructor(private readonly canvas: HTMLCanvasElement) {}

  record(totals: CallTotals, now: number): void {
    const second = Math.floor(now / 1000);
    const { last, bars } = this;
    this.last = { totals, second };
    for (const old of bars.keys()) if (old <= second - SECONDS) bars.delete(old);
    // After a gap, nothing tells when the calls were made.
    if (last === undefined || second - last.second > 3) return;
    const first = Math.min(last.second + 1, second);
    for (let each = first; each <= second; each++) {
      const bar = bars.get(each) ?? { succeeded: 0, failed: 0, ignored: 0, refused: 0 };
      for (const outcome of OUTCOMES) {
        bar[outcome] += Math.max(0, totals[outcome] - last.totals[outcome]) / (second - first + 1);
      }
      bars.set(each, bar);
    }
  }

  draw(): void {
    const { canvas, bars } = this;
    const context = canvas.getContext('2d');
    if (context === null || this.last === undefined) return;
    const heights = [...bars.values()].map((bar) =>
      OUTCOMES.reduce((sum, outcome) => sum + bar[outcome], 0),
    );
    const peak = Math.max(0, ...heights);
    const width = canvas.width / SECONDS;
    const colours = getComputedStyle(document.documentElement);
    context.clearRect(0, 0, canvas.width, canvas.height);
    for (const [second, bar] of bars) {
      const left = canvas.width - (this.last.second - second + 1) * width;
      let top = canvas.height;
      for (const outcome of OUTCOMES.filter((each) => bar[each] > 0)) {
        const height = Math.max(2, (bar[outcome] / peak) * canvas.height);
        top -= height;
        context.fillStyle = colours.getPropertyValue(`--${outcome}`);
        context.fillRect(left + 1, top, width - 2, height);
      }
    }
    const label = `Calls in the last minute, at most ${Math.round(peak)} a second`;
    canvas.title = label;
    canvas.setAttribute('aria-label', label);
  }
}
