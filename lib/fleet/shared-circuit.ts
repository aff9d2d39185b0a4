import type { Breaker } from '../circuit/breaker.js';
import type { Sharing } from '../circuit/sharing.js';
import type { StateMachine } from '../circuit/state-machine.js';
import { Link, type LinkHost, type Urgency } from './link.js';
import { Pacer } from './pacer.js';
import type { FleetAddress, FleetRecord, FleetReply, Operation, Transport } from './protocol.js';

/** Keeps one request from holding the store for long. */
const MAX_OPERATIONS = 100;
const RETRY_MS = 1000;

export interface FleetTiming {
  readonly pollInterval: number;
  readonly timeout: number;
}

export interface SharedCircuitHost {
  readonly transport: Transport;
  readonly timing: FleetTiming;
  statusChanged(circuit: SharedCircuit, cause?: unknown): void;
  foundUnreadable(circuit: SharedCircuit): void;
}

type Sent = readonly (readonly [Link, Operation])[];

/** Carries the news of one circuit and its keys to the store and back. */
export class SharedCircuit implements Sharing, LinkHost {
  status: Sharing['status'] = 'connecting';
  requests = 0;
  readonly address: FleetAddress;
  private readonly links = new Map<StateMachine, Link>();
  private readonly waiting = new Set<Link>();
  private readonly pacer = new Pacer(this.send.bind(this));
  private readonly root: Link;
  private pollTimer: NodeJS.Timeout | undefined;
  private wantsPoll = false;
  private cursor = 0;
  private born = 0;
  private left = false;

  constructor(
    readonly breaker: Breaker,
    private readonly host: SharedCircuitHost,
  ) {
    this.address = { name: breaker.name, observing: breaker.settings.observeOnly };
    breaker.sharing = this;
    this.root = this.link(breaker.root);
    this.poll();
  }

  get isConnected(): boolean {
    return this.status === 'connected';
  }

  link(machine: StateMachine): Link {
    let link = this.links.get(machine);
    if (link === undefined) {
      this.links.set(machine, (machine.link = link = new Link(machine, this)));
    }
    return link;
  }

  unlink(machine: StateMachine): void {
    const link = this.links.get(machine);
    if (link) this.waiting.delete(link);
    this.links.delete(machine);
    machine.link = undefined;
  }

  dropKeyLinks(): void {
    for (const machine of this.links.keys()) {
      if (machine.key !== undefined) this.unlink(machine);
    }
  }

  queue(link: Link, urgency: Urgency): void {
    if (link.machine.link !== link) return;
    link.queued = true;
    this.waiting.add(link);
    if (this.isConnected) this.pacer.request(urgency);
  }

  /** Asks for what has changed, which repairs lost announcements, and again after a while. */
  poll(): void {
    this.wantsPoll = true;
    this.pacer.request('now');
    this.schedulePoll();
  }

  announced(record: FleetRecord, born: number): void {
    this.born ||= born;
    this.receive(record, false);
  }

  setStatus(status: Sharing['status'], cause?: unknown): void {
    if (this.left || status === this.status) return;
    this.status = status;
    this.schedulePoll();
    this.host.statusChanged(this, cause);
  }

  /** Lets the circuit run by itself from now on. Resolves when its last news is out. */
  async leave(): Promise<void> {
    this.left = true;
    this.wantsPoll = false;
    clearTimeout(this.pollTimer);
    this.breaker.sharing = undefined;
    for (const machine of this.links.keys()) machine.link = undefined;
    if (this.status !== 'unreachable') await this.pacer.stop();
    else void this.pacer.stop();
  }

  private schedulePoll(): void {
    if (this.left) return;
    const { pollInterval } = this.host.timing;
    const interval = this.isConnected ? pollInterval : Math.min(pollInterval, RETRY_MS);
    clearTimeout(this.pollTimer);
    // Spread out, so that instances started together do not poll together.
    this.pollTimer = setTimeout(
      () => {
        if (!this.host.transport.isReady) this.setStatus('unreachable', 'not connected');
        this.poll();
      },
      interval * (0.8 + 0.2 * Math.random()),
    ).unref();
  }

  private send(): Promise<void> | undefined {
    if (!this.host.transport.isReady) return undefined;
    const sent = this.takeOperations();
    const since = this.wantsPoll ? this.cursor : undefined;
    this.wantsPoll = false;
    return sent.length > 0 || since !== undefined ? this.exchange(sent, since) : undefined;
  }

  private takeOperations(): Sent {
    const sent: [Link, Operation][] = [];
    // The circuit's own news goes first, as it may wipe the keys' records.
    for (const links of [this.waiting.has(this.root) ? [this.root] : [], this.waiting]) {
      for (const link of links) {
        if (sent.length === MAX_OPERATIONS) return sent;
        this.waiting.delete(link);
        link.queued = false;
        const operation = link.nextOperation();
        if (operation) sent.push([link, operation]);
      }
    }
    return sent;
  }

  private async exchange(sent: Sent, since: number | undefined): Promise<void> {
    const { transport, timing } = this.host;
    const { maxKeys, window } = this.breaker.settings;
    let isPending = true;
    this.requests++;
    // After a stall of this process the reply may already be waiting, so I/O gets a turn first.
    const timer = setTimeout(() => {
      setImmediate(() => {
        if (isPending) this.setStatus('unreachable', `no answer in ${timing.timeout} ms`);
      });
    }, timing.timeout).unref();
    try {
      const operations = sent.map(([, operation]) => operation);
      const reply = await transport.exchange(this.address, {
        operations,
        since,
        maxKeys,
        memory: window?.duration ?? 0,
      });
      if (!this.left) this.handle(reply, sent, since);
    } catch (error) {
      this.setStatus('unreachable', error);
      for (const [link, operation] of sent) link.unanswered(operation);
    } finally {
      isPending = false;
      clearTimeout(timer);
    }
  }

  private handle(reply: FleetReply, sent: Sent, since: number | undefined): void {
    const wasLost = this.born !== 0 && reply.born !== this.born;
    const wasAway = !this.isConnected;
    this.born = reply.born;
    // A bare poll books no turn, and must not cancel the one that is booked.
    if (sent.length > 0) this.pacer.pause(reply.pause);
    if (reply.unreadable) this.host.foundUnreadable(this);
    if (since !== undefined) this.cursor = reply.cursor;
    sent.forEach(([link, operation], index) => {
      if (link.machine.link === link) link.answered(operation, reply.results[index]);
    });
    for (const record of reply.changes) this.receive(record, true);
    if (wasLost) {
      this.cursor = 0;
      for (const link of this.links.values()) {
        if (link.generation !== 0 && (reply.born === 0 || link.generation < reply.born)) {
          link.restore();
        }
      }
    }
    this.setStatus('connected');
    if (wasLost || reply.more || (wasAway && since === undefined)) this.poll();
    else if (this.waiting.size > 0) {
      this.pacer.request(sent.length === MAX_OPERATIONS || wasAway ? 'soon' : 'later');
    }
  }

  private receive(record: FleetRecord, isReply: boolean): void {
    const { breaker, root } = this;
    const { key } = record;
    if (key === undefined) {
      root.receive(record, isReply);
      return;
    }
    const isOverruled =
      breaker.root.phase.forced || root.awaitsCommand || record.revision < root.control;
    if (isOverruled && record.revision !== 0) return;
    const isNews = record.isOpen || record.forced || record.watch !== 0;
    const machine = breaker.keys?.peek(key) ?? (isNews ? breaker.machine(key) : undefined);
    if (machine && (isNews || machine.link)) this.link(machine).receive(record, isReply);
  }
}
