import type { SlidingWindow } from './tally.js';

/** The last `size` outcomes, a bit each. */
export class CountWindow implements SlidingWindow {
  calls = 0;
  failures = 0;
  private position = 0;
  /** Made at the first failure, so that healthy keys stay small. */
  private bits: Uint8Array | undefined = undefined;

  constructor(private readonly size: number) {}

  add(failed: boolean): void {
    if (failed || this.failures > 0) this.overwrite(failed);
    if (++this.position === this.size) this.position = 0;
    if (this.calls < this.size) this.calls++;
  }

  clear(): void {
    this.calls = this.failures = 0;
    this.bits = undefined;
  }

  private overwrite(failed: boolean): void {
    const bits = (this.bits ??= new Uint8Array(Math.ceil(this.size / 8)));
    const byte = this.position >> 3;
    const mask = 1 << (this.position & 7);
    if (failed === ((bits[byte] & mask) !== 0)) return;
    bits[byte] ^= mask;
    this.failures += failed ? 1 : -1;
  }
}
