import { CircuitConfigError } from '../errors/config-error.js';
import { circuitLabel, show } from '../errors/text.js';
import { isStrayPromise } from './events/callbacks.js';
import { LinkedList } from './linked-list.js';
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

/** A circuit's keys, in the order in which they would be evicted. */
export class KeyTable {
  readonly byState: Record<CircuitState, number> = { closed: 0, open: 0, 'half-open': 0 };
  /** Those that an adaptive limit is refusing calls of. */
  readonly limited = new Set<Partition>();
  private readonly entries = new Map<string | undefined, Partition>();
  private readonly closed = new LinkedList<Partition>();
  private readonly tripped = new LinkedList<Partition>();
  /** Due for eviction, once no background call waits on them. Those calls would bring them straight back. */
  private readonly awaited = new LinkedList<Partition>();

  get size(): number {
    return this.entries.size;
  }

  /** A copy, because whoever walks it may cause keys to come and go. */
  partitions(): Partition[] {
    return [...this.entries.values()];
  }

  /** Up to `most` keys that are open or half-open, or else limited. */
  troubled(most: number): Partition[] {
    const found: Partition[] = [];
    const wanted = Math.min(most, this.size - this.byState.closed);
    for (const partition of this.entries.values()) {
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
    return this.entries.get(key);
  }

  use(key: string): Partition | undefined {
    const partition = this.entries.get(key);
    if (partition?.next !== undefined) this.move(partition, partition.list);
    return partition;
  }

  add(partition: Partition): void {
    this.entries.set(partition.key, partition);
    this.byState.closed++;
    this.move(partition, this.closed);
  }

  /** Follows a key's limit, and its state if that was `from`. One forced by itself is never evicted. */
  refile(partition: Partition, from: CircuitState | undefined, mayPin: boolean): void {
    const isHere = this.entries.get(partition.key) === partition;
    if (isHere && partition.limit) this.limited.add(partition);
    else this.limited.delete(partition);
    if (!isHere || from === undefined) return;
    const { state, forced } = partition.machine.phase;
    this.byState[from]--;
    this.byState[state]++;
    const list = state === 'closed' ? this.closed : this.tripped;
    this.move(partition, forced && mayPin ? undefined : list);
  }

  evict(): Partition | undefined {
    const partition = this.nextToEvict();
    if (partition === undefined) return undefined;
    this.move(partition, undefined);
    this.entries.delete(partition.key);
    this.byState[partition.machine.phase.state]--;
    return partition;
  }

  private nextToEvict(): Partition | undefined {
    this.spareBusyKeys();
    let partition = this.awaited.first ?? this.closed.first ?? this.tripped.first;
    while (partition?.background?.waiting) {
      this.move(partition, this.awaited);
      partition = this.closed.first ?? this.tripped.first;
    }
    return partition;
  }

  /** A key that came back with fresh slots would run twice its `maxConcurrent`. */
  private spareBusyKeys(): void {
    for (let spared = 0; spared < MOST_SPARED; spared++) {
      const { first } = this.closed;
      if (!first?.hasSlotsInUse) return;
      this.move(first, this.closed);
    }
  }

  private move(partition: Partition, list: LinkedList<Partition> | undefined): void {
    partition.list?.remove(partition);
    partition.list = list;
    list?.append(partition);
  }
}
