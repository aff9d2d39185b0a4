import type { Clock } from '../time/clock.js';

/** The waits that the estimate is an average of. */
const MEMORY = 4;

/** Times a full bulkhead, from a refusal to the next free slot. One that refuses nothing reads no clock. */
export class Turnover {
  private usual: number | undefined = undefined;
  private refusedAt: number | undefined = undefined;

  constructor(private readonly clock: Clock) {}

  /** Takes a refusal. A wait that has outlasted the usual one is taken to last as long again. */
  expectedWait(): number | undefined {
    const now = this.clock.now();
    const waited = now - (this.refusedAt ??= now);
    return this.usual === undefined ? undefined : Math.abs(this.usual - waited);
  }

  freed(): void {
    if (this.refusedAt === undefined) return;
    const waited = this.clock.now() - this.refusedAt;
    const { usual = waited } = this;
    this.usual = usual + (waited - usual) / MEMORY;
    this.refusedAt = undefined;
  }
}
