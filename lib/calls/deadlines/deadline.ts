import type { AbortListener } from '../../interop/abort-watch.js';

/** How a deadline ended. */
export interface Ending {
  readonly error: unknown;
  /** The length of the time that ran out. A cancellation has none. */
  readonly limit: number | undefined;
}

/** The time that some work has left, and the cancellation that may end it sooner. */
export abstract class Deadline implements AbortListener {
  protected ownEnding: Ending | undefined = undefined;
  private readonly listeners = new Set<AbortListener>();

  /** The one that it ends with. It listens to that only while it has listeners itself. */
  abstract get outer(): Deadline | undefined;

  /** Milliseconds. `Infinity` if only a cancellation can end it. */
  abstract get left(): number;

  /** Its own work is over, so it does no more than pass on its `outer`. */
  abstract get isSpent(): boolean;

  /** Whether it has ceased to bind the work that was started under it. */
  get hasLapsed(): boolean {
    return false;
  }

  get ending(): Ending | undefined {
    return this.ownEnding ?? this.outer?.ending;
  }

  protected get isWatched(): boolean {
    return this.listeners.size > 0;
  }

  /** Its ending as of now, even when a timer is late. */
  check(): Ending | undefined {
    return this.ownEnding ?? this.outer?.check();
  }

  dependsOn(other: Deadline): boolean {
    return this === other || this.outer?.dependsOn(other) === true;
  }

  watch(listener: AbortListener): void {
    if (!this.isWatched) this.outer?.watch(this);
    this.listeners.add(listener);
  }

  unwatch(listener: AbortListener): void {
    if (this.listeners.delete(listener) && !this.isWatched) this.outer?.unwatch(this);
  }

  /** Tells each listener once. */
  aborted(): void {
    this.ownEnding = this.ending;
    for (const listener of this.listeners) {
      this.unwatch(listener);
      listener.aborted();
    }
  }
}
