import type { Breaker, FleetLink, Sharing } from '../circuit/breaker.js';
import type { Partition } from '../circuit/partition.js';
import type { Control } from '../circuit/phase.js';
import type { FleetLog } from './fleet-log.js';
import type { Link } from './link.js';
import { Throttle, type Urgency } from './throttle.js';
import { ASK_EVERY_MS } from './probe-share.js';
import type { FleetAddress, FleetReply, FleetRequest, Transport } from './protocol.js';
import { type Letter, Replica, type ReplicaHost } from './replica.js';
import { type Cancel, type Runtime, whenOverdue } from './runtime.js';

const RETRY_MS = 1000;
/** Beyond this many requests in flight, actions wait their turn like other news. */
const MOST_AT_ONCE = 100;

export interface FleetTiming {
  readonly pollInterval: number;
  readonly timeout: number;
}

export interface SharedCircuitHost {
  readonly transport: Transport;
  readonly runtime: Runtime;
  readonly timing: FleetTiming;
  readonly log: FleetLog;
  /** Until then a client that is not ready may simply not have had its turn. */
  readonly hasStarted: boolean;
  statusChanged(circuit: SharedCircuit, cause?: unknown): void;
}

/** Carries one circuit's requests to the store: when they leave, and what it means when they fail. */
export class SharedCircuit implements Sharing, ReplicaHost {
  status: Sharing['status'] = 'connecting';
  readonly address: FleetAddress;
  readonly replica: Replica;
  private readonly throttle: Throttle;
  private readonly inFlight = new Set<Promise<void>>();
  private cancelRetry: Cancel | undefined;
  private wantsPoll = false;
  private wasWriteRefused = false;
  private haveActionsFailed = false;
  /** The last request, if it failed. Its stamp makes it safe to send again. */
  private failed: Letter | undefined;
  private stage: 'sharing' | 'finishing' | 'gone' = 'sharing';

  constructor(
    private readonly breaker: Breaker,
    private readonly host: SharedCircuitHost,
  ) {
    this.address = { name: breaker.name, observing: breaker.settings.observeOnly };
    this.throttle = new Throttle(host.runtime, this.send.bind(this));
    breaker.joinFleet(this);
    this.replica = new Replica(breaker, this);
    this.poll();
    this.scheduleRetry();
  }

  get isConnected(): boolean {
    return this.status === 'connected';
  }

  get isBusy(): boolean {
    return this.throttle.isBusy;
  }

  now(): number {
    return this.host.runtime.now();
  }

  after(milliseconds: number, work: () => void): Cancel {
    return this.host.runtime.after(milliseconds, work);
  }

  link(partition: Partition): FleetLink {
    return this.replica.links.of(partition);
  }

  unlink(partition: Partition): void {
    this.replica.links.drop(partition);
  }

  hasNews(urgency: Urgency): void {
    if (this.isConnected) this.throttle.request(urgency);
  }

  /** An action leaves before its call returns: the next line of a shutdown hook may close the client. */
  hasAction(): void {
    if (!this.isConnected || !this.host.transport.isReady || this.inFlight.size >= MOST_AT_ONCE) {
      this.hasNews('now');
      return;
    }
    const letter = this.replica.write({ actions: true, news: false, poll: false });
    if (letter) void this.post(letter, undefined);
  }

  lost(key: string | undefined, control: Control): void {
    this.host.log.lost(this.address, key, control);
  }

  differs(key: string | undefined, how: string): void {
    this.host.log.differs(this.address, key, how);
  }

  /** Asks for what has changed, which repairs lost announcements. */
  poll(): void {
    this.wantsPoll = true;
    this.throttle.request('now');
  }

  /** Resolves once the circuit has its state, and a probe slot if it is due one. */
  async settled(): Promise<void> {
    const { runtime, timing } = this.host;
    const end = runtime.now() + timing.timeout;
    const links = (): Link[] =>
      [...this.replica.links].filter(({ awaitsProbeSlot }) => awaitsProbeSlot);
    await this.throttle.settled();
    // An idle instance's reservation runs out in a moment.
    while (
      this.isConnected &&
      this.stage === 'sharing' &&
      links().length > 0 &&
      runtime.now() < end
    ) {
      await new Promise<void>((resolve) => runtime.after(ASK_EVERY_MS + 1, resolve));
      for (const link of links()) link.probeChanged('wanted');
      this.hasNews('now');
      await this.throttle.settled();
    }
  }

  setStatus(status: Sharing['status'], cause?: unknown): void {
    if (this.stage !== 'sharing' || status === this.status) return;
    this.status = status;
    this.scheduleRetry();
    this.host.statusChanged(this, cause);
  }

  /** Goes on until the store has all the news, including what its answers lead to. */
  async finish(isReconnecting: boolean): Promise<void> {
    const { replica, host } = this;
    this.stop('finishing');
    replica.links.sayGoodbye();
    // A frozen store is waited for only on behalf of an operator.
    const isFrozen = this.status === 'unreachable' && this.inFlight.size > 0 && !isReconnecting;
    if (isFrozen && replica.ledger.undelivered().length === 0) return;
    await Promise.all(this.inFlight);
    if (this.failed && host.transport.isReady) await this.post(this.failed, undefined);
    while (
      this.stage === 'finishing' &&
      !this.failed &&
      replica.hasNews &&
      host.transport.isReady
    ) {
      const letter = replica.write({ actions: true, news: true, poll: !replica.canDate });
      if (letter === undefined) return;
      await this.post(letter, undefined);
    }
  }

  /** Lets the circuit run by itself from now on. */
  leave(): void {
    const { replica, host } = this;
    const canSend = this.stage === 'sharing' && this.isConnected && host.transport.isReady;
    this.stop('gone');
    this.breaker.joinFleet(undefined);
    replica.links.detach();
    const letter = canSend && replica.write({ actions: true, news: true, poll: false });
    if (letter) void this.post(letter, undefined);
  }

  private stop(stage: 'finishing' | 'gone'): void {
    this.stage = stage;
    this.throttle.stop();
    this.cancelRetry?.();
  }

  private scheduleRetry(): void {
    const { runtime, timing, transport } = this.host;
    this.cancelRetry?.();
    if (this.isConnected) return;
    // Spread out, so that instances do not come back together.
    const wait = Math.min(timing.pollInterval, RETRY_MS) * (0.8 + 0.2 * runtime.random());
    this.cancelRetry = runtime.after(wait, () => {
      if (this.host.hasStarted && !transport.isReady) {
        this.setStatus('unreachable', 'not connected');
      }
      this.scheduleRetry();
      this.poll();
    });
  }

  /** Until the store has taken a write, outcomes stay here, and each poll tries one. */
  private send(): Promise<void> | undefined {
    if (!this.host.transport.isReady) return undefined;
    const { isConnected, wasWriteRefused } = this;
    // Strict and lenient tries take turns: one lets the client see the error, the other still reads.
    const test = wasWriteRefused ? 'strict' : 'lenient';
    const letter = this.replica.write({
      actions: isConnected || wasWriteRefused,
      news: isConnected,
      poll: this.wantsPoll,
    });
    this.wantsPoll = false;
    return letter && this.post(letter, isConnected ? undefined : test);
  }

  private post(letter: Letter, writeTest: FleetRequest['writeTest']): Promise<void> {
    const { transport, runtime, timing } = this.host;
    const cancel = whenOverdue(runtime, timing.timeout, () => {
      this.setStatus('unreachable', `no answer in ${timing.timeout} ms`);
    });
    this.failed = undefined;
    const exchange = transport
      .exchange(this.address, { ...letter.request, writeTest })
      .then((reply) => {
        if (this.stage !== 'gone') this.handle(letter, reply, writeTest !== undefined);
      })
      .catch((error: unknown) => {
        if (letter.request.operations.length > 0 || this.stage === 'finishing') {
          this.failed = letter;
        }
        this.haveActionsFailed ||= letter.actions.length > 0;
        this.wasWriteRefused = writeTest === undefined && letter.actions.length > 0;
        this.setStatus('unreachable', error);
        this.replica.unanswered(letter);
      })
      .finally(() => {
        cancel();
        this.inFlight.delete(exchange);
      });
    this.inFlight.add(exchange);
    return exchange;
  }

  private handle(letter: Letter, reply: FleetReply, hasTestedWrite: boolean): void {
    const { replica, throttle } = this;
    const wasAway = !this.isConnected;
    // A bare poll books no turn, and must not cancel the one that is booked.
    if (letter.news.length > 0) throttle.pause(reply.pause);
    if (reply.unreadable) this.host.log.unreadable(this.address);
    const { mustPoll, isFull } = replica.read(letter, reply);
    // The store is not back while it refuses an action, whatever else it takes.
    this.haveActionsFailed &&= letter.actions.length === 0 && replica.ledger.hasUnsent;
    const mustRetry = this.haveActionsFailed;
    if (hasTestedWrite) {
      this.wasWriteRefused = reply.writeError !== undefined || mustRetry;
      this.setStatus(this.wasWriteRefused ? 'unreachable' : 'connected', reply.writeError);
    }
    const hasMoreToTry = hasTestedWrite ? mustRetry && !reply.writeError : wasAway;
    if (mustPoll || hasMoreToTry) this.poll();
    else if (replica.ledger.hasUnsent || (wasAway && replica.hasNews)) this.hasNews('now');
    else if (replica.hasNews) this.hasNews(isFull || letter.actions.length > 0 ? 'soon' : 'later');
  }
}
