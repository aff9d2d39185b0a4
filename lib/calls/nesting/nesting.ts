import type { Breaker, BreakerListener } from '../../circuit/breaker.js';
import type { Config } from '../../circuit/config.js';
import type { Partition } from '../../circuit/partition.js';
import type { Permit } from '../../circuit/phase.js';
import { afterTurn } from '../../circuit/time/turn.js';
import { isCausedBy } from '../../interop/fields.js';
import type { Context } from '../context.js';
import { Scope } from './scope.js';

/** The calls that are traced to confirm or clear a suspicion of nesting. */
const TRIAL_CALLS = 20;

/** A decorated method, an HTTP guard, or all of a circuit's `execute` and `observe`. */
export interface CallSite {
  inFlight: number;
}

interface Failure {
  readonly site: CallSite;
  readonly partition: Partition;
  readonly error: unknown;
  /** Every call still in flight began before the one that failed. */
  readonly wasYoungest: boolean;
}

const byBreaker = new WeakMap<Breaker, Nesting>();

/**
 * Joins a circuit's calls to those around them. Tracing a call finds its inner calls for sure, but
 * taxes the whole process, so it goes only to calls that hold something scarce or show signs of nesting.
 */
export class Nesting implements BreakerListener {
  /** How many more calls are traced though they hold nothing scarce. */
  callsToTrace = 0;
  /** Kept until the next call or the end of the turn, by when the calls around it have heard of it. */
  lastFailure: Failure | undefined = undefined;
  readonly work: CallSite = { inFlight: 0 };
  private latest: CallSite | undefined = undefined;
  private readonly traced = new Set<Context>();

  constructor(private readonly config: Config) {}

  static of(breaker: Breaker): Nesting {
    let nesting = byBreaker.get(breaker);
    if (nesting === undefined) {
      byBreaker.set(breaker, (nesting = new Nesting(breaker)));
      breaker.listen(nesting);
    }
    return nesting;
  }

  // Signs of nesting

  /** Traces a few calls, to find out. */
  suspect(): void {
    this.callsToTrace = Math.max(this.callsToTrace, TRIAL_CALLS);
  }

  /** From now on, every call is traced. */
  traceAll(): void {
    this.callsToTrace = Infinity;
  }

  noteStart(site: CallSite): void {
    site.inFlight++;
    if (this.latest !== site) this.latest = site;
    if (this.lastFailure !== undefined) this.lastFailure = undefined;
  }

  noteFailure(site: CallSite, partition: Partition, error: unknown): void {
    if (this.lastFailure === undefined) afterTurn(() => (this.lastFailure = undefined));
    const wasYoungest = this.latest === site && site.inFlight === 0;
    this.lastFailure = { site, partition, error, wasYoungest };
  }

  /**
   * For the outcome of a call that was not traced. One that ends right after a younger call of another
   * method failed probably contains that call. Returns whether it passes that very failure on.
   */
  followsFailure(site: CallSite, partition: Partition, error: unknown): boolean {
    const last = this.lastFailure;
    if (last?.partition !== partition || last.site === site) return false;
    if (last.site !== this.latest) return false;
    this.suspect();
    return last.wasYoungest && isCausedBy(error, (cause) => cause === last.error);
  }

  // Joining and leaving

  /** The call in flight on this partition that `current` is part of. To find one is proof of nesting. */
  outerOf(current: Context | undefined, partition: Partition): Context | undefined {
    const outer = current?.find((context) => context.partition === partition);
    if (outer === undefined) return undefined;
    this.traceAll();
    outer.scope ??= new Scope(partition, outer.permit as Permit);
    return outer;
  }

  /** Opens an admitted call's context, and takes its slot. `found` is what `outerOf` gave. */
  join(
    context: Context,
    partition: Partition,
    permit: Permit,
    current: Context | undefined,
    found: Context | undefined,
  ): void {
    // A stream may be subscribed to by work that its own method started.
    const isOwnWork = context.encloses(current);
    const outer = isOwnWork ? undefined : found;
    context.open(isOwnWork ? context.parent : current);
    context.partition = partition;
    context.permit = permit;
    context.timeout ??= outer?.timeout;
    // Any call may turn out to make an inner one, which without its slot could be refused or wait for ever.
    const hasSlot = (this.config.settings.maxConcurrent ?? context.background) !== undefined;
    if (hasSlot) context.slot = partition.bulkhead.acquire(context.slot, outer?.slot);
    if (!hasSlot && context.scope === undefined && !this.needsTracing(permit)) return;
    (context.scope ??= new Scope(partition, permit)).open(permit, outer?.scope);
    context.trace();
    if (!hasSlot && this.callsToTrace !== Infinity) this.traced.add(context);
  }

  leave(context: Context, how: 'ended' | 'timed-out' | 'suspended'): void {
    if (!context.isOpen) return;
    const { partition, slot, scope } = context;
    context.close();
    if (slot) partition?.bulkhead.release(slot);
    if (scope === undefined) return;
    if (this.traced.size > 0) this.traced.delete(context);
    if (how === 'suspended') scope.suspend();
    else scope.close(how === 'timed-out');
  }

  /** A hung probe or an endless stream must not keep tracing on once every call passes anyway. */
  allPass(partition: Partition): void {
    if (this.callsToTrace > 0 || this.config.settings.maxConcurrent !== undefined) return;
    for (const context of this.traced) {
      if (context.partition === partition) this.leave(context, 'ended');
    }
  }

  private needsTracing({ role }: Permit): boolean {
    if (role !== 'free' && role !== 'observed') return true;
    if (this.callsToTrace === 0) return false;
    this.callsToTrace--;
    return true;
  }
}
