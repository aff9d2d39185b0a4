/** Milliseconds, to two digits. Less than 1 counts as 1, since the circuits' clock is no finer. */
export interface Percentiles {
  p50: number;
  p99: number;
}

/** How many calls took each time. Rounding the times keeps it small. */
export class Histogram {
  private readonly counts = new Map<number, number>();

  static merge(histograms: readonly Histogram[]): Histogram {
    const merged = new Histogram();
    for (const { counts } of histograms) {
      for (const [time, calls] of counts) merged.add(time, calls);
    }
    return merged;
  }

  add(milliseconds: number, calls: number): void {
    let step = 1;
    while (milliseconds >= 100 * step) step *= 10;
    const time = Math.max(1, Math.round(milliseconds / step) * step);
    this.counts.set(time, (this.counts.get(time) ?? 0) + calls);
  }

  /** Undefined when it is empty. */
  percentiles(): Percentiles | undefined {
    if (this.counts.size === 0) return undefined;
    let total = 0;
    const ranks = [...this.counts]
      .sort(([one], [other]) => one - other)
      .map(([time, calls]) => ({ time, rank: (total += calls) }));
    const at = (share: number): number =>
      ranks.find(({ rank }) => rank >= share * total)?.time ?? 0;
    return { p50: at(0.5), p99: at(0.99) };
  }
}
