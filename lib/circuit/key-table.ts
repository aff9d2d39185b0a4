import { CircuitConfigError } from '../errors/config-error.js';
import { circuitLabel, show } from '../errors/text.js';
import { isStrayPromise } from './events/callbacks.js';
import { type Linked, LinkedList } from './linked-list.js';
import type { Partition } from './partition.js';
import type { CircuitState } from './state.js';

const MAX_KEY_LENGTH = 1024;

export function readKey(key: unknown, circuit: string): string {
  if (typeof key === 'string' && key.length <= MAX_KEY_LENGTH) return key;
  if (typeof key === 'number' && Number.isFinite(key)) return String(key);
  // An object may be a whole request, and a long key anything: neither belongs in a message.
  let found = typeof key === 'object' && key !== null ? 'an object' : show(key);
  if (typeof key === 'string') found = `${key.length} characters long`;
  if (isStrayPromise(key)) found = 'a promise';
  throw new CircuitConfigError(
    `${circuitLabel(circuit)}: the key is ${found}. Give a number or a string of at most 1,024 characters.`,
  );
}

/** Keeps an eviction quick when nearly every key is busy. */
const MOST_SPARED = 16;

interface Entry extends Linked<Entry> {
  readonly partition: Partition;
  list: LinkedList<Entry> | undefined;
}

/** A circuit's keys, in the order in which they would be evicted. */
export class KeyTable {
  readonly byState: Record<CircuitState, number> = { closed: 0, open: 0, 'half-open': 0 };
  /** Those that an adaptive limit is refusing calls of. */
  readonly limited = new Set<Partition>();
  private readonly entries = new Map<string | undefined, Entry>();
  private readonly closed = new LinkedList<Entry>();
  private readonly tripped = new LinkedList<Entry>();
  /** Due for eviction, once no background call waits on them. Those calls would bring them straight back. */
  private readonly awaited = new LinkedList<Entry>();

  get size(): number {
    return this.entries.size;
  }

  /** A copy, because whoever walks it may cause keys to come and go. */
  partitions(): Partition[] {
    return Array.from(this.entries.values(), ({ partition }) => partition);
  }

  /** Up to `most` keys that are open or half-open, or else limited. */
  troubled(most: number): Partition[] {
    const found: Partition[] = [];
    const wanted = Math.min(most, this.size - this.byState.closed);
    for (const { partition } of this.entries.values()) {
      if (found.length === wanted) break;
      if (partition.machine.phase.state !== 'closed') found.push(partition);
    }
    for (const partition of this.limited) {
      if (found.length === most) break;
      found.push(partition);
    }
    return found;
  }

  peek(key: string): Partition | undefined {
    return this.entries.get(key)?.partition;
  }

  use(key: string): Partition | undefined {
    const entry = this.entries.get(key);
    if (entry?.next !== undefined) this.move(entry, entry.list);
    return entry?.partition;
  }

  add(partition: Partition): void {
    const entry: Entry = { partition, list: undefined, previous: undefined, next: undefined };
    this.entries.set(partition.key, entry);
    this.byState.closed++;
    this.move(entry, this.closed);
  }

  /** Follows a key's limit, and its state if that was `from`. One forced by itself is never evicted. */
  refile(partition: Partition, from: CircuitState | undefined, mayPin: boolean): void {
    const entry = this.entries.get(partition.key);
    const isHere = entry?.partition === partition;
    if (isHere && partition.limit) this.limited.add(partition);
    else this.limited.delete(partition);
    if (!isHere || from === undefined) return;
    const { state, forced } = partition.machine.phase;
    this.byState[from]--;
    this.byState[state]++;
    const list = state === 'closed' ? this.closed : this.tripped;
    this.move(entry, forced && mayPin ? undefined : list);
  }

  evict(): Partition | undefined {
    const entry = this.nextToEvict();
    if (entry === undefined) return undefined;
    this.move(entry, undefined);
    this.entries.delete(entry.partition.key);
    this.byState[entry.partition.machine.phase.state]--;
    return entry.partition;
  }

  private nextToEvict(): Entry | undefined {
    this.spareBusyKeys();
    let entry = this.awaited.first ?? this.closed.first ?? this.tripped.first;
    while (entry?.partition.background?.waiting) {
      this.move(entry, this.awaited);
      entry = this.closed.first ?? this.tripped.first;
    }
    return entry;
  }

  /** A key that came back with fresh slots would run twice its `maxConcurrent`. */
  private spareBusyKeys(): void {
    for (let spared = 0; spared < MOST_SPARED; spared++) {
      const { first } = this.closed;
      if (!first?.partition.hasSlotsInUse) return;
      this.move(first, this.closed);
    }
  }

  private move(entry: Entry, list: LinkedList<Entry> | undefined): void {
    entry.list?.remove(entry);
    entry.list = list;
    list?.append(entry);
  }
}
