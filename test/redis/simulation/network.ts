import { EventEmitter } from 'node:events';
import type { Redis } from 'ioredis';
import { Store } from './store.js';
import type { Timeline } from './timeline.js';

/** Delays, drops and repeats requests, answers and announcements while it is faulty. */
export class Network {
  isFaulty = false;
  readonly store: Store;
  private readonly subscribers = new Set<SimulatedClient>();

  constructor(
    readonly timeline: Timeline,
    redis: Redis,
  ) {
    this.store = new Store(redis, timeline, (message) => {
      for (const subscriber of this.subscribers) {
        this.carry(() => subscriber.status === 'ready' && subscriber.emit('message', '', message));
      }
    });
  }

  subscribe(client: SimulatedClient) {
    this.subscribers.add(client);
  }

  carry(arrive: () => unknown, onLost?: () => void) {
    const { after, between, chance } = this.timeline;
    const delay = () => (this.isFaulty && chance(0.1) ? between(50, 5000) : between(1, 3));
    if (this.isFaulty && chance(0.05)) after(delay(), () => onLost?.());
    else after(delay(), arrive);
    if (this.isFaulty && chance(0.1)) after(delay(), arrive);
  }
}

/** What the store uses of an ioredis client. */
export class SimulatedClient extends EventEmitter {
  status = 'ready';
  readonly isCluster = false;
  readonly options = {};
  /** It has had a quick answer for these circuits' keys, and so reads the store's clock well. */
  readonly answeredQuickly = new Set<string>();
  private readonly duplicates: SimulatedClient[] = [];

  constructor(private readonly network: Network) {
    super();
    for (const name of ['evalsha', 'eval', 'hget', 'hgetall', 'exists']) {
      this[name] = (...args) => this.sendCommand({ name, args });
    }
  }

  sendCommand(command) {
    const { network } = this;
    const sentAt = network.timeline.now;
    return new Promise((resolve, reject) => {
      const lose = () => reject(new Error('lost on the way'));
      // What is on its way when the link goes may still arrive; its answer does not.
      const answer = (reply) => {
        if (this.status !== 'ready') return;
        if (network.timeline.now - sentAt < 10) this.answeredQuickly.add(command.args[2]);
        resolve(reply);
      };
      network.carry(async () => {
        const reply = await network.store.execute(command);
        network.carry(() => answer(reply), lose);
      }, lose);
    });
  }

  duplicate() {
    const client = new SimulatedClient(this.network);
    this.duplicates.push(client);
    this.network.timeline.after(1, () => client.status === 'ready' && client.emit('ready'));
    return client;
  }

  async subscribe() {
    this.network.subscribe(this);
  }

  disconnect() {
    this.status = 'end';
  }

  setConnected(isConnected: boolean) {
    const status = isConnected ? 'ready' : 'reconnecting';
    for (const client of [this, ...this.duplicates]) {
      if (client.status === 'end' || client.status === status) continue;
      client.status = status;
      client.emit(isConnected ? 'ready' : 'close');
    }
  }

  die() {
    for (const client of [this, ...this.duplicates]) client.disconnect();
  }
}
