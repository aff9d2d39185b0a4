import type { Control } from '../circuit/phase.js';
import type { Action, ControlOperation, FleetRecord } from './protocol.js';
import type { StoreClock } from './store-clock.js';

/** A reset's record expires, so an older one is offered again only against an older force. */
const RESET_OFFERED_MS = 1_800_000;

/** Breaks a tie the same way everywhere; the store's script has this order too. */
const RANKS: Record<Control, number> = { reset: 0, 'force-closed': 1, 'force-open': 2 };

interface Entry {
  readonly key: string | undefined;
  readonly control: Control;
  /** By the store's clock. Unset only until that is first read. */
  at: number;
  /** By this instance's clock, for its own actions. */
  readonly madeAt: number;
  /** The generation under which the store last had it, or 0. */
  generation: number;
  /** Requests up to this one left before the store was known to have it. */
  storedDuring: number;
  /** The log has heard that the store lost it, and it is not back yet. */
  isMissed?: boolean;
}

export interface LedgerHost {
  readonly requests: number;
  readonly maxKeys: number;
  now(): number;
  /** Another instance's action is the latest. */
  adopted(key: string | undefined, action: Action): void;
  /** The store had lost this action. */
  lost(key: string | undefined, control: Control): void;
}

function compare(
  one: Pick<Action, 'at' | 'control'>,
  other: Pick<Action, 'at' | 'control'>,
): number {
  return one.at - other.at || RANKS[one.control] - RANKS[other.control];
}

/**
 * The latest operator's action on a circuit and on each key, whoever made it. The one made last
 * wins, so any instance can offer any of them again, any number of times.
 */
export class Ledger {
  /** Oldest first. */
  private readonly entries = new Map<string | undefined, Entry>();
  private readonly unsent = new Set<Entry>();
  private readonly inFlight = new Map<ControlOperation, Entry>();
  /** Unsent or in flight. */
  private readonly pending = new Set<Entry>();
  private isDated = true;

  constructor(
    private readonly host: LedgerHost,
    private readonly clock: StoreClock,
  ) {}

  get hasUnsent(): boolean {
    return this.unsent.size > 0;
  }

  get hasForces(): boolean {
    for (const { control } of this.entries.values()) {
      if (control !== 'reset') return true;
    }
    return false;
  }

  /** The actions that the store is not known to have. */
  undelivered(): Pick<Entry, 'key' | 'control'>[] {
    return [...this.pending];
  }

  /** The keys' actions, all of which are later than the whole circuit's. */
  onKeys(): Map<string, Control> {
    const actions = new Map<string, Control>();
    for (const { key, control } of this.entries.values()) {
      if (key !== undefined) actions.set(key, control);
    }
    return actions;
  }

  /** Outcomes wait for an action that is on its way, or they would be dated before it. */
  holdsBack(key: string | undefined): boolean {
    return this.pending.size > 0 && (this.isPending(key) || this.isPending(undefined));
  }

  make(key: string | undefined, control: Control): void {
    const madeAt = this.host.now();
    const at = this.clock.isSet ? this.clock.stamp(madeAt) : Infinity;
    this.isDated &&= this.clock.isSet;
    this.offer(this.enter({ key, control, at, madeAt, generation: 0, storedDuring: 0 }));
  }

  /** Dates the actions that were made before the store's clock was first read. */
  date(): void {
    if (this.isDated) return;
    this.isDated = true;
    for (const entry of this.entries.values()) entry.at = this.clock.stamp(entry.madeAt);
  }

  /** The store may have gone back. What it still has is not changed by being offered. */
  offerAll(): void {
    const oldest = this.clock.timeAt(this.host.now()) - RESET_OFFERED_MS;
    for (const entry of this.entries.values()) {
      if (entry.control !== 'reset' || entry.at > oldest) this.offer(entry);
    }
  }

  take(most: number): ControlOperation[] {
    const operations: ControlOperation[] = [];
    for (const entry of this.unsent) {
      if (operations.length === most) break;
      const { key, control, at, generation } = entry;
      const operation = { type: 'control', key, control, at, isAgain: generation !== 0 } as const;
      this.unsent.delete(entry);
      this.inFlight.set(operation, entry);
      operations.push(operation);
    }
    return operations;
  }

  answered(operation: ControlOperation, isAnswered: boolean): void {
    const entry = this.inFlight.get(operation);
    this.inFlight.delete(operation);
    if (entry === undefined || !this.pending.has(entry)) return;
    if (isAnswered) this.markStored(entry);
    else this.unsent.add(entry);
  }

  /**
   * Weighs a record's action against the known ones, and says whether the rest of the record holds.
   * `request` is the one that it answers, or 0 for an announcement.
   */
  hear(record: FleetRecord, request: number): boolean {
    const { key, action } = record;
    const mine = this.entries.get(key);
    const whole = key === undefined ? undefined : this.entries.get(undefined);
    const isReplaced = action !== undefined && whole !== undefined && action.at <= whole.at;
    const order = action && !isReplaced ? (mine ? compare(action, mine) : 1) : -1;
    if (action && order > 0) this.adopt(key, action);
    else if (action && mine && order === 0) this.confirm(mine, action, request);
    else if (
      record.forced ||
      (mine && (action || mine.control !== 'reset' || this.pending.has(mine)))
    ) {
      this.doubt(mine ?? whole, request);
      return false;
    }
    if (whole === undefined) return true;
    const isOlder = record.revision !== 0 && record.revision < whole.generation;
    return whole.control === 'reset' && !this.pending.has(whole) && !isOlder;
  }

  private isPending(key: string | undefined): boolean {
    const entry = this.entries.get(key);
    return entry !== undefined && this.pending.has(entry);
  }

  private adopt(key: string | undefined, action: Action): void {
    this.clock.witness(action.at);
    this.enter({ key, ...action, madeAt: NaN, storedDuring: this.host.requests });
    this.host.adopted(key, action);
  }

  private confirm(entry: Entry, { generation }: Action, request: number): void {
    // The store went back to an earlier copy of it, which its keys' records must be held against.
    if (generation < entry.generation && request > entry.storedDuring) {
      entry.generation = generation;
    }
    if (generation <= entry.generation) return;
    // Someone has had to offer it again.
    if (entry.generation !== 0 && !entry.isMissed) this.host.lost(entry.key, entry.control);
    entry.isMissed = false;
    entry.generation = generation;
    this.markStored(entry);
  }

  /** An older record is stale news, unless it answers a request that left later. */
  private doubt(entry: Entry | undefined, request: number): void {
    if (entry === undefined || request <= entry.storedDuring || this.pending.has(entry)) return;
    entry.isMissed = true;
    this.host.lost(entry.key, entry.control);
    this.offer(entry);
  }

  private offer(entry: Entry): void {
    if (this.pending.has(entry)) return;
    this.pending.add(entry);
    this.unsent.add(entry);
  }

  private markStored(entry: Entry): void {
    entry.storedDuring = this.host.requests;
    this.pending.delete(entry);
    this.unsent.delete(entry);
  }

  private enter(entry: Entry): Entry {
    const { key, at } = entry;
    const replaced = key === undefined ? this.entries.values() : [this.entries.get(key)];
    for (const other of replaced) {
      if (other && (other.key === key || other.at <= at)) this.drop(other);
    }
    this.entries.set(key, entry);
    // Forces are as many as the operator made, but resets must not pile up for ever.
    if (this.entries.size > this.host.maxKeys + 1 && entry.control === 'reset') {
      this.dropOldestReset();
    }
    return entry;
  }

  private dropOldestReset(): void {
    for (const entry of this.entries.values()) {
      if (entry.control !== 'reset' || entry.key === undefined || this.pending.has(entry)) continue;
      this.drop(entry);
      return;
    }
  }

  private drop(entry: Entry): void {
    this.entries.delete(entry.key);
    this.pending.delete(entry);
    this.unsent.delete(entry);
  }
}
