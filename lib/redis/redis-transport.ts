import { randomBytes } from 'node:crypto';
import type { Cluster, Redis } from 'ioredis';
import type {
  FleetAddress,
  FleetReply,
  FleetRequest,
  Transport,
  TransportListener,
} from '../fleet/protocol.js';
import { channelName, redisKeys } from './names.js';
import { SCRIPT, SCRIPT_SHA } from './script/exchange.js';
import { isCluster, subscribe } from './subscriber.js';
import { decodeAnnouncement, decodeReply, encodeRequest } from './wire.js';

/** How long ioredis gets, after reconnecting, to resend what was in flight. */
const RESEND_MS = 1000;

/** One application's traffic on a client that it borrows and never closes. */
export class RedisTransport implements Transport {
  private readonly instance = randomBytes(9).toString('base64url');
  private readonly channel: string;
  private readonly inFlight = new Set<(error: Error) => void>();
  private readonly handlers = Object.entries({
    ready: this.onReady.bind(this),
    close: this.onClose.bind(this),
    end: this.unsubscribe.bind(this),
  });
  private closeSubscriber: (() => void) | undefined;
  private resendTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly client: Redis | Cluster,
    private readonly prefix: string,
    private readonly listener: TransportListener,
  ) {
    this.channel = channelName(
      client.options.keyPrefix ?? '',
      prefix,
      isCluster(client) ? 0 : (client.options.db ?? 0),
    );
    for (const [event, handler] of this.handlers) client.on(event, handler);
    if (this.isReady) this.onReady();
  }

  get isReady(): boolean {
    return this.client.status === 'ready';
  }

  exchange(address: FleetAddress, request: FleetRequest): Promise<FleetReply> {
    return new Promise((resolve, reject) => {
      this.inFlight.add(reject);
      this.run(
        redisKeys(this.prefix, address),
        encodeRequest(address, request, this.instance, this.channel),
      )
        .then((text) => decodeReply(text, this.instance))
        .finally(() => this.inFlight.delete(reject))
        .then(resolve, reject);
    });
  }

  wake(): void {
    // Not earlier: a lazy client's owner may mean to connect it, and a second connect() throws.
    if (this.client.status === 'wait') this.client.connect().catch(() => undefined);
    else if (['reconnecting', 'end'].includes(this.client.status)) this.onClose();
  }

  close(): void {
    for (const [event, handler] of this.handlers) this.client.off(event, handler);
    clearTimeout(this.resendTimer);
    this.unsubscribe();
    this.abandon([...this.inFlight]);
  }

  private async run(keys: string[], argument: string): Promise<unknown> {
    try {
      return await this.client.evalsha(SCRIPT_SHA, keys.length, ...keys, argument);
    } catch (error) {
      if (!String(error).includes('NOSCRIPT')) throw error;
      return this.client.eval(SCRIPT, keys.length, ...keys, argument);
    }
  }

  private onReady(): void {
    const { listener } = this;
    this.closeSubscriber ??= subscribe(this.client, this.channel, this.onMessage.bind(this), () => {
      listener.connected();
    });
    // With autoResendUnfulfilledCommands off, a command in flight at a disconnect never settles.
    clearTimeout(this.resendTimer);
    if (this.inFlight.size > 0) {
      this.resendTimer = setTimeout(this.abandon.bind(this, [...this.inFlight]), RESEND_MS).unref();
    }
    listener.connected();
  }

  private onClose(): void {
    this.listener.disconnected('no connection');
  }

  private onMessage(text: string): void {
    const announcement = decodeAnnouncement(text, this.instance);
    if (announcement) {
      this.listener.announced(announcement.address, announcement.record, announcement.born);
    }
  }

  private unsubscribe(): void {
    this.closeSubscriber?.();
    this.closeSubscriber = undefined;
  }

  private abandon(rejecters: readonly ((error: Error) => void)[]): void {
    for (const reject of rejecters) {
      if (this.inFlight.delete(reject)) reject(new Error('the connection was lost'));
    }
  }
}
