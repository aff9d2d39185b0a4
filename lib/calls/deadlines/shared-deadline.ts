import { type AwaitListener, watchAwaits } from '../../interop/watched-promise.js';
import { Deadline, type Ending } from './deadline.js';
import { currentDeadline } from './inherit.js';

/**
 * The deadline of one call, which lasts for as long as any of its callers would wait. It has several
 * where its promise is shared, as a token's refresh is.
 */
export class SharedDeadline extends Deadline implements AwaitListener {
  /** Its call is no longer in flight. */
  isOver = false;
  /** It follows the first, and goes on to the next when that ends. Empty once a caller has none. */
  private callers: Deadline[];
  private promise: Promise<unknown> | undefined = undefined;

  constructor(first: Deadline) {
    super();
    this.callers = [first];
    for (let each = this.outer; each; each = each.outer) {
      if (each instanceof SharedDeadline) each.skipSpent();
    }
  }

  get outer(): Deadline | undefined {
    return this.callers.at(0);
  }

  get left(): number {
    const { callers } = this;
    if (callers.length < 2) return this.outer?.left ?? Infinity;
    return callers.reduce((most, { left }) => Math.max(most, left), 0);
  }

  get isSpent(): boolean {
    return this.isOver && this.callers.length < 2;
  }

  override get ending(): Ending | undefined {
    return this.callers.length > 1 ? this.ownEnding : super.ending;
  }

  override check(): Ending | undefined {
    const hasEnded = this.callers.every((caller) => caller.check() !== undefined);
    return hasEnded ? (this.ownEnding ??= super.check()) : undefined;
  }

  override dependsOn(other: Deadline): boolean {
    return this === other || this.callers.some((caller) => caller.dependsOn(other));
  }

  /** Whoever awaits this promise of the call's is one of its callers. */
  share<T>(promise: Promise<T>): Promise<T> {
    this.promise = promise;
    if (this.ending) this.markHandled();
    return watchAwaits(promise, this);
  }

  /** It holds the call's result, which a long deadline must not keep. */
  forgetPromise(): void {
    this.promise = undefined;
  }

  awaited(): void {
    const { outer, callers } = this;
    // A promise that is kept for good is awaited long after its call.
    if (outer === undefined || !this.isWatched || this.ending) return;
    const caller = currentDeadline();
    if (caller === undefined) {
      outer.unwatch(this);
      this.callers = [];
    } else if (caller !== outer && caller !== callers.at(-1) && !caller.dependsOn(this)) {
      callers.push(caller);
    }
  }

  override aborted(): void {
    const { callers } = this;
    while (callers.length > 1 && callers[0].ending) callers.shift();
    if (callers[0].ending === undefined) {
      callers[0].watch(this);
      return;
    }
    this.markHandled();
    super.aborted();
  }

  /** Work that starts itself anew would otherwise keep the deadlines of all its earlier runs. */
  private skipSpent(): void {
    const { outer, isWatched } = this;
    if (!outer?.isSpent) return;
    let next = outer.outer;
    while (next?.isSpent) next = next.outer;
    if (isWatched) outer.unwatch(this);
    if (isWatched) next?.watch(this);
    if (next) this.callers[0] = next;
    else this.callers = [];
  }

  /** All of a deadline's calls fail at once, and its work ends at the first that it awaits. */
  private markHandled(): void {
    this.promise?.catch(() => undefined);
  }
}
