import type { Breaker } from '../circuit/breaker.js';
import type { Control } from '../circuit/phase.js';
import type { Partition } from '../circuit/partition.js';
import { History } from './history.js';
import { Ledger, type LedgerHost } from './ledger.js';
import type { Link, LinkHost } from './link.js';
import { Links, type Sent } from './links.js';
import { obey } from './obey.js';
import { SuccessInterval } from './success-interval.js';
import type { Urgency } from './throttle.js';
import type {
  Action,
  ControlOperation,
  FleetRecord,
  FleetReply,
  FleetRequest,
} from './protocol.js';
import type { Cancel } from './runtime.js';
import { StoreClock } from './store-clock.js';

/** Keeps one request from holding the store for long. */
const MAX_OPERATIONS = 100;

export interface ReplicaHost {
  readonly isConnected: boolean;
  now(): number;
  after(milliseconds: number, work: () => void): Cancel;
  hasNews(urgency: Urgency): void;
  hasAction(): void;
  lost(key: string | undefined, control: Control): void;
  differs(key: string | undefined, how: string): void;
}

/** What a request is to carry. */
export interface Contents {
  readonly actions: boolean;
  readonly news: boolean;
  readonly poll: boolean;
}

/** A request, with what its answer is to be matched against. */
export interface Letter {
  readonly request: Omit<FleetRequest, 'writeTest'>;
  readonly number: number;
  readonly sentAt: number;
  readonly actions: readonly ControlOperation[];
  readonly news: Sent;
  readonly wentBack: ((reply: FleetReply) => boolean) | undefined;
}

/** This instance's view of one shared circuit. It writes requests and reads answers, and waits for nothing. */
export class Replica implements LinkHost, LedgerHost {
  requests = 0;
  readonly links: Links;
  readonly history = new History();
  readonly ledger: Ledger;
  readonly successInterval: SuccessInterval;
  private readonly clock = new StoreClock();
  private readonly createdAt: number;

  constructor(
    private readonly breaker: Breaker,
    private readonly host: ReplicaHost,
  ) {
    this.createdAt = host.now();
    this.ledger = new Ledger(this, this.clock);
    this.successInterval = new SuccessInterval(breaker.root.calls);
    this.links = new Links(breaker, this);
  }

  get isConnected(): boolean {
    return this.host.isConnected;
  }

  get maxKeys(): number {
    return this.breaker.settings.maxKeys;
  }

  get hasNews(): boolean {
    return this.ledger.hasUnsent || this.links.areWaiting;
  }

  get isPrecious(): boolean {
    const { root, keys } = this.breaker;
    const hasOpenKeys = keys !== undefined && keys.size > keys.byState.closed;
    return root.machine.phase.state !== 'closed' || hasOpenKeys || this.ledger.hasForces;
  }

  /** Nothing but a poll can be sent before the store's clock has been read. */
  get canDate(): boolean {
    return this.clock.isSet;
  }

  now(): number {
    return this.host.now();
  }

  after(milliseconds: number, work: () => void): Cancel {
    return this.host.after(milliseconds, work);
  }

  differs(key: string | undefined, how: string): void {
    this.host.differs(key, how);
  }

  queue(link: Link, urgency: Urgency): void {
    if (!this.links.holds(link)) return;
    this.links.queue(link);
    this.host.hasNews(urgency);
  }

  act(partition: Partition, control: Control): void {
    this.links.of(partition).startOver();
    if (partition.key === undefined) this.links.dropKeys();
    this.ledger.make(partition.key, control);
    this.host.hasAction();
  }

  adopted(key: string | undefined, { control, at }: Action): void {
    const isOld = at < this.clock.timeAt(this.createdAt);
    const later = key === undefined ? this.ledger.onKeys() : undefined;
    obey(this.breaker, { key, control, isOld, later }, (partition) => {
      if (partition.key === key) this.links.of(partition).startOver();
      else this.links.drop(partition);
    });
  }

  lost(key: string | undefined, control: Control): void {
    this.host.lost(key, control);
  }

  write(contents: Contents): Letter | undefined {
    const { ledger, links, history, canDate, maxKeys } = this;
    const actions = canDate && contents.actions ? ledger.take(MAX_OPERATIONS) : [];
    const room = canDate && contents.news ? MAX_OPERATIONS - actions.length : 0;
    const news = links.take(room, ledger.holdsBack.bind(ledger));
    if (actions.length + news.length === 0 && !contents.poll) return undefined;
    const sentAt = this.now();
    const request = {
      operations: [...actions, ...news.map(([, operation]) => operation)],
      stamp: news.length > 0 ? this.clock.stamp(sentAt) : undefined,
      since: contents.poll ? history.cursor : undefined,
      maxKeys,
      memory: this.breaker.settings.window?.duration ?? 0,
    };
    const wentBack = contents.poll ? history.ask() : undefined;
    return { request, number: ++this.requests, sentAt, actions, news, wentBack };
  }

  /** Returns what is left to do at once: read on, or send what did not fit. */
  read(letter: Letter, reply: FleetReply): { mustPoll: boolean; isFull: boolean } {
    const { number, actions, news } = letter;
    this.setClock(reply.now, letter.sentAt);
    const wentBack = letter.wentBack?.(reply) ?? false;
    // The circuit's own record comes first, as its action may replace those on keys.
    const { root, changes } = reply;
    if (root) this.receive(root, number);
    actions.forEach((operation, index) => {
      this.receive(reply.results[index].record, number);
      this.ledger.answered(operation, true);
    });
    news.forEach(([link, operation], index) => {
      const result = reply.results[actions.length + index];
      if (this.accepts(result.record, number) && this.links.holds(link)) {
        link.answered(operation, result, number);
      }
    });
    for (const record of changes) this.receive(record, number);
    if (wentBack) {
      this.ledger.offerAll();
      for (const link of this.links) link.verify();
    }
    return {
      mustPoll: wentBack || reply.more,
      isFull: actions.length + news.length === MAX_OPERATIONS,
    };
  }

  unanswered({ actions, news }: Letter): void {
    for (const operation of actions) this.ledger.answered(operation, false);
    for (const [link, operation] of news) link.unanswered(operation);
  }

  announced(record: FleetRecord, storeTime: number): void {
    this.setClock(storeTime, -Infinity);
    this.receive(record, 0);
  }

  private setClock(storeTime: number, sentAt: number): void {
    this.clock.set(storeTime, sentAt, this.now());
    this.ledger.date();
  }

  private accepts(record: FleetRecord, request: number): boolean {
    this.history.heard(record);
    const holds = this.ledger.hear(record, request);
    return holds && (record.key === undefined || !this.breaker.root.machine.phase.forced);
  }

  private receive(record: FleetRecord, request: number): void {
    if (this.accepts(record, request)) this.links.for(record)?.receive(record, request);
  }
}
