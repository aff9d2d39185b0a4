export const HISTORY_SECONDS = 300;
/** What the figures of the present are taken over. */
export const RECENT_SECONDS = 10;

/** From a chart's baseline up: failures lie lowest, where their size is easiest to read. */
export const OUTCOMES = ['failed', 'refused', 'succeeded', 'ignored'] as const;
export const MARKS = ['limiting', 'notClosed'] as const;
export const LATENCIES = ['p50', 'p99'] as const;
const ROWS = [...OUTCOMES, 'fallback', ...LATENCIES, ...MARKS] as const;

export type Mark = (typeof MARKS)[number];
export type Row = (typeof ROWS)[number];

/**
 * A value for each second, oldest first: calls a second for an outcome and for `fallback`,
 * milliseconds for a latency (0 where no call ended), and 0 or 1 for a mark. Every row ends at the
 * latest second. Leading zeros are left out, and so are rows of nothing else.
 */
export type Stretch = Partial<Record<Row, number[]>>;

const isSet = (value: number): boolean => value > 0;

/** Digits that no chart can show would only lengthen the frames. */
export const shorten = (rate: number): number =>
  rate >= 10 ? Math.round(rate) : Math.round(rate * 100) / 100;

/** One circuit's last five minutes, on the server and in the page. A row takes 1.2 kB, or nothing if it is all zeros. */
export class Timeline {
  private readonly rows = new Map<Row, Float32Array>();

  /** Moves on by `seconds`, at most `HISTORY_SECONDS`, in which `stretch` happened. */
  append(seconds: number, stretch: Stretch): void {
    for (const row of ROWS) {
      const added = stretch[row];
      if (added === undefined && !this.rows.has(row)) continue;
      const values = this.rows.get(row) ?? new Float32Array(HISTORY_SECONDS);
      values.copyWithin(0, seconds).fill(0, HISTORY_SECONDS - seconds);
      if (added) values.set(added, HISTORY_SECONDS - added.length);
      if (values.findLastIndex(isSet) < 0) this.rows.delete(row);
      else this.rows.set(row, values);
    }
  }

  /** `second` counts from the oldest. */
  at(row: Row, second: number): number {
    return this.rows.get(row)?.[second] ?? 0;
  }

  has(row: Row): boolean {
    return this.rows.has(row);
  }

  max(row: Row): number {
    return Math.max(0, ...(this.rows.get(row) ?? []));
  }

  /** Of the latest `seconds`. */
  sum(rows: readonly Row[], seconds: number): number {
    let sum = 0;
    for (const row of rows) {
      for (const value of this.rows.get(row)?.subarray(HISTORY_SECONDS - seconds) ?? []) {
        sum += value;
      }
    }
    return sum;
  }

  /** Undefined when nothing happened in that time. */
  last(seconds: number): Stretch | undefined {
    let stretch: Stretch | undefined;
    for (const [row, values] of this.rows) {
      let second = HISTORY_SECONDS - seconds;
      while (second < HISTORY_SECONDS && values[second] === 0) second++;
      if (second === HISTORY_SECONDS) continue;
      const recent: number[] = [];
      while (second < HISTORY_SECONDS) recent.push(shorten(values[second++]));
      (stretch ??= {})[row] = recent;
    }
    return stretch;
  }
}
