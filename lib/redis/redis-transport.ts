import { show } from '../errors/text.js';
import { describeError } from '../failures/describe-error.js';
import type {
  Bookmark,
  FleetAddress,
  FleetReply,
  FleetRequest,
  Transport,
  TransportListener,
} from '../fleet/protocol.js';
import type { Runtime } from '../fleet/runtime.js';
import type { Client } from './client.js';
import { Connection, type ConnectionListener } from './connection.js';
import { Glance } from './glance.js';
import { channelName, indexKey, redisKeys } from './names.js';
import { SCRIPT, SCRIPT_SHA } from './script/exchange.js';
import { Subscriber, type SubscriberListener } from './subscriber.js';
import { decodeAnnouncement, decodeReply, encodeRequest } from './wire.js';

/** How long the index is mistrusted after hearing from an instance that does not keep it. */
const UNINDEXED_MS = 3_600_000;

/** Where all of a prefix's keys lie in one slot of a cluster. */
const HASH_TAG = /^[^{]*\{[^}]+\}/;

/** One application's traffic to Redis. */
export class RedisTransport implements Transport, ConnectionListener, SubscriberListener {
  private readonly channel: string;
  private readonly connection: Connection;
  private readonly glances: Glance;
  private subscriber: Subscriber | undefined;
  /** None where one script cannot reach both it and a circuit's keys. */
  private index: string | undefined;
  private unindexedAt = -Infinity;
  private hasAdvisedOfIndex = false;
  /** By circuit: requests in flight that carry the script's text, and so load it for those behind. */
  private readonly loading = new Set<FleetAddress>();

  constructor(
    private readonly client: Client,
    private readonly names: { readonly prefix: string; readonly instance: string },
    private readonly runtime: Runtime,
    private readonly listener: TransportListener,
  ) {
    const { prefix } = names;
    const { keyPrefix = '', db = 0 } = client.options;
    this.channel = channelName(keyPrefix, prefix, client.isCluster ? 0 : db);
    this.index =
      !client.isCluster || HASH_TAG.test(keyPrefix + prefix) ? indexKey(prefix) : undefined;
    this.connection = new Connection(client, runtime, this);
    this.glances = new Glance(this.connection.ask.bind(this.connection), prefix);
    this.connection.open();
  }

  get isReady(): boolean {
    return this.connection.isReady;
  }

  async exchange(address: FleetAddress, request: FleetRequest): Promise<FleetReply> {
    const { instance } = this.names;
    const argument = encodeRequest(address, request, instance, this.channel);
    // An action may be the client's last command, with no time for a second try.
    const sendsText = request.operations.at(0)?.type === 'control' && !this.loading.has(address);
    if (sendsText) this.loading.add(address);
    try {
      const { denied, ...reply } = decodeReply(
        await this.run(address, argument, sendsText),
        instance,
      );
      if (denied.length > 0) this.adviseOfDenial(denied);
      return reply;
    } finally {
      if (sendsText) this.loading.delete(address);
    }
  }

  glance(bookmarks: readonly Bookmark[]): Promise<boolean>[] {
    const { index, glances } = this;
    // Only announcements would tell of instances that do not keep the index.
    const isTrusted =
      this.subscriber?.isSubscribed && this.runtime.now() - this.unindexedAt > UNINDEXED_MS;
    if (index === undefined || !isTrusted) return glances.oneByOne(bookmarks);
    return glances.byIndex(bookmarks, index, (error) => {
      if (String(error).includes('NOPERM')) this.adviseOfIndex(error);
    });
  }

  wake(): void {
    this.connection.wake();
  }

  finish(): boolean {
    return this.connection.finish();
  }

  close(): void {
    this.ended();
    this.connection.close();
  }

  ready(): void {
    this.subscriber ??= new Subscriber(this.client, this.channel, this);
    this.listener.connected();
  }

  lost(): void {
    this.listener.disconnected('no connection');
  }

  ended(): void {
    this.subscriber?.close();
    this.subscriber = undefined;
  }

  subscribed(): void {
    this.listener.connected();
  }

  denied(): void {
    this.adviseOfDenial(['SUBSCRIBE']);
  }

  heard(text: string): void {
    const announcement = decodeAnnouncement(text, this.names.instance);
    if (announcement === undefined) return;
    if (!announcement.isIndexed) this.unindexedAt = this.runtime.now();
    this.listener.announced(announcement);
  }

  private async run(address: FleetAddress, argument: string, sendsText: boolean): Promise<unknown> {
    const { index } = this;
    const keys = [...redisKeys(this.names.prefix, address), ...(index ? [index] : [])];
    try {
      return await this.connection.ask((client) =>
        sendsText
          ? client.eval(SCRIPT, keys.length, ...keys, argument)
          : client.evalsha(SCRIPT_SHA, keys.length, ...keys, argument),
      );
    } catch (error) {
      const message = String(error);
      if (!sendsText && message.includes('NOSCRIPT')) return this.run(address, argument, true);
      // A sharded server behind one address, or an ACL that allows only the circuits' own keys.
      if (index === undefined || !/CROSSSLOT|NOPERM.*\bkeys?\b/.test(message)) throw error;
      this.index = undefined;
      const answer = await this.run(address, argument, sendsText);
      this.adviseOfIndex(error);
      return answer;
    }
  }

  private adviseOfIndex(error: unknown): void {
    if (this.hasAdvisedOfIndex) return;
    this.hasAdvisedOfIndex = true;
    this.listener.advise(
      `Redis refuses the index ${show(indexKey(this.names.prefix))} (${describeError(error)}), so each poll costs a command for every circuit`,
    );
  }

  private adviseOfDenial(commands: readonly string[]): void {
    const others = commands.filter((command) => command !== 'PUBLISH' && command !== 'SUBSCRIBE');
    if (others.length > 0) {
      this.listener.advise(`The Redis user may not run ${others.join(', ')}, which the store uses`);
    }
    if (others.length === commands.length) return;
    this.listener.advise(
      `Redis denies pub/sub, so changes spread only by polls. Allow PUBLISH and SUBSCRIBE on the channel ${show(this.channel)}`,
    );
  }
}
