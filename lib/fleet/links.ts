import type { Breaker } from '../circuit/breaker.js';
import type { Partition } from '../circuit/partition.js';
import { Link, type LinkHost } from './link.js';
import type { FleetRecord, LinkOperation } from './protocol.js';

const FEW_KEYS = 100;

export type Sent = readonly (readonly [Link, LinkOperation])[];

/** The links of one circuit and its keys, and the queue of those that have news. */
export class Links {
  private readonly all = new Map<Partition, Link>();
  private readonly waiting = new Set<Link>();
  private readonly root: Link;

  constructor(
    private readonly breaker: Breaker,
    private readonly host: LinkHost,
  ) {
    this.root = this.of(breaker.root);
  }

  get areWaiting(): boolean {
    return this.waiting.size > 0;
  }

  [Symbol.iterator](): Iterator<Link> {
    return this.all.values();
  }

  of(partition: Partition): Link {
    let link = this.all.get(partition);
    if (link === undefined) {
      this.all.set(partition, (link = new Link(this.breaker, partition, this.host)));
      partition.machine.observer = link;
    }
    return link;
  }

  /** A key that this instance does not have is made only for a record that says something. */
  for({ key, isOpen, forced, watch }: FleetRecord): Link | undefined {
    if (key === undefined) return this.root;
    const { breaker } = this;
    const isNews = isOpen || forced || watch !== 0;
    const partition = breaker.keys?.peek(key) ?? (isNews ? breaker.partition(key) : undefined);
    return partition && (isNews || partition.machine.observer) ? this.of(partition) : undefined;
  }

  holds(link: Link): boolean {
    return this.all.get(link.partition) === link;
  }

  drop(partition: Partition): void {
    const link = this.all.get(partition);
    if (link) this.waiting.delete(link);
    link?.stop();
    this.all.delete(partition);
    partition.machine.observer = undefined;
  }

  /** An action on the whole circuit replaces whatever its keys had. */
  dropKeys(): void {
    for (const partition of this.all.keys()) {
      if (partition.key !== undefined) this.drop(partition);
    }
  }

  sayGoodbye(): void {
    const { keys, settings } = this.breaker;
    // A job has few keys. A server's many healthy ones are not worth a slow exit.
    if (keys && settings.window && keys.size <= FEW_KEYS) {
      for (const partition of keys.partitions()) this.of(partition);
    }
    for (const link of this.all.values()) link.sayGoodbye();
  }

  /** The partitions tell their links nothing more. What those hold can still be taken. */
  detach(): void {
    for (const [partition, link] of this.all) {
      link.stop();
      partition.machine.observer = undefined;
    }
  }

  queue(link: Link): void {
    link.queued = true;
    this.waiting.add(link);
  }

  take(most: number, mustWait: (key: string | undefined) => boolean): Sent {
    const sent: [Link, LinkOperation][] = [];
    for (const links of [this.waiting.has(this.root) ? [this.root] : [], this.waiting]) {
      for (const link of links) {
        if (sent.length >= most) return sent;
        if (mustWait(link.partition.key)) continue;
        this.waiting.delete(link);
        link.queued = false;
        const operation = link.nextOperation();
        if (operation) sent.push([link, operation]);
      }
    }
    return sent;
  }
}
