/** One queue, and the other queues in which the calls that hold its slots are waiting. */
export class WaitGraph {
  private readonly waitsFor = new Map<WaitGraph, number>();

  noteWait(other: WaitGraph, change: 1 | -1): void {
    const count = (this.waitsFor.get(other) ?? 0) + change;
    if (count === 0) this.waitsFor.delete(other);
    else this.waitsFor.set(other, count);
  }

  /** If so, a call that holds one of `others` and waits here would close a ring. */
  leadsTo(others: readonly WaitGraph[]): boolean {
    if (others.length === 0) return false;
    const reached = new Set(this.waitsFor.keys());
    for (const queue of reached) {
      for (const next of queue.waitsFor.keys()) reached.add(next);
    }
    return others.some((other) => reached.has(other));
  }
}
