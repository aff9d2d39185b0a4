import type { Breaker } from '../circuit/breaker.js';
import type { StateMachine } from '../circuit/state-machine.js';
import { Link, type LinkHost } from './link.js';
import type { FleetRecord, LinkOperation } from './protocol.js';

const FEW_KEYS = 100;

export type Sent = readonly (readonly [Link, LinkOperation])[];

/** The links of one circuit and its keys, and the queue of those that have news. */
export class Links {
  private readonly all = new Map<StateMachine, Link>();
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

  of(machine: StateMachine): Link {
    let link = this.all.get(machine);
    if (link === undefined) {
      this.all.set(machine, (link = new Link(machine, this.host)));
      machine.useLink(link);
    }
    return link;
  }

  /** A key that this instance does not have is made only for a record that says something. */
  for({ key, isOpen, forced, watch }: FleetRecord): Link | undefined {
    if (key === undefined) return this.root;
    const { breaker } = this;
    const isNews = isOpen || forced || watch !== 0;
    const machine = breaker.keys?.peek(key) ?? (isNews ? breaker.machine(key) : undefined);
    return machine && (isNews || machine.link) ? this.of(machine) : undefined;
  }

  holds(link: Link): boolean {
    return this.all.get(link.machine) === link;
  }

  drop(machine: StateMachine): void {
    const link = this.all.get(machine);
    if (link) this.waiting.delete(link);
    this.all.delete(machine);
    machine.useLink(undefined);
  }

  /** An action on the whole circuit replaces whatever its keys had. */
  dropKeys(): void {
    for (const machine of this.all.keys()) {
      if (machine.key !== undefined) this.drop(machine);
    }
  }

  sayGoodbye(): void {
    const { keys, settings } = this.breaker;
    // A job has few keys. A server's many healthy ones are not worth a slow exit.
    if (keys && settings.window && keys.size <= FEW_KEYS) {
      for (const machine of keys.machines()) this.of(machine);
    }
    for (const link of this.all.values()) link.sayGoodbye();
  }

  /** The machines tell their links nothing more. What those hold can still be taken. */
  detach(): void {
    for (const machine of this.all.keys()) machine.useLink(undefined);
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
        if (mustWait(link.machine.key)) continue;
        this.waiting.delete(link);
        link.queued = false;
        const operation = link.nextOperation();
        if (operation) sent.push([link, operation]);
      }
    }
    return sent;
  }
}
