/**
 * Dates what this instance does by the store's clock, so that the date holds however late a request
 * arrives. It runs behind by at most the quickest answer's way back.
 */
export class StoreClock {
  private offset: number | undefined = undefined;
  private latest = 0;

  get isSet(): boolean {
    return this.offset !== undefined;
  }

  /** The store's clock showed `time` at some point between `sentAt` and `receivedAt`. */
  set(time: number, sentAt: number, receivedAt: number): void {
    // The store rounds down to whole milliseconds.
    const [least, most] = [time - receivedAt, time + 1 - sentAt];
    const isPlausible = this.offset !== undefined && this.offset >= least && this.offset <= most;
    if (!isPlausible) this.offset = least;
  }

  timeAt(localTime: number): number {
    return Math.floor(localTime + (this.offset ?? NaN));
  }

  /** Whatever is stamped from now on comes after this, whatever the clocks say. */
  witness(stamp: number): void {
    this.latest = Math.max(this.latest, stamp);
  }

  stamp(localTime: number): number {
    return (this.latest = Math.max(this.timeAt(localTime), this.latest + 1));
  }
}
