/* eslint-disable @typescript-eslint/no-explicit-any -- each library has its own overloads */
/** A `Redis` or a `Cluster` of ioredis, or their like from iovalkey. */
export interface RedisClient {
  readonly status: string;
  evalsha(...args: any[]): Promise<unknown>;
  duplicate(...args: any[]): unknown;
}

/** All that the store uses of a client. */
export interface Client extends RedisClient {
  readonly isCluster: boolean;
  readonly options: { keyPrefix?: string; db?: number; redisOptions?: object };
  duplicate(...args: unknown[]): Client;
  eval(...args: unknown[]): Promise<unknown>;
  hget(key: string, field: string): Promise<string | null>;
  hgetall(key: string): Promise<Record<string, string>>;
  /** Text under the `stringNumbers` option. */
  exists(keys: readonly string[]): Promise<number | string>;
  subscribe(channel: string): Promise<unknown>;
  sendCommand(...args: unknown[]): unknown;
  connect(): Promise<unknown>;
  disconnect(): void;
  on(event: string, listener: (...args: any[]) => void): unknown;
  off(event: string, listener: (...args: any[]) => void): unknown;
}
/* eslint-enable @typescript-eslint/no-explicit-any */

const retryDelay = (attempt: number): number => Math.min(attempt * 100, 2000);

/**
 * The same connection, with our commands kept out of the application's automatic pipelines. On a
 * cluster, ioredis 5 files a script under the wrong node, which fails the whole pipeline.
 */
export function unpipelined(client: Client): Client {
  return Object.create(client, {
    options: { get: () => ({ ...client.options, enableAutoPipelining: false }) },
    sendCommand: { value: (...args: unknown[]) => client.sendCommand(...args) },
  }) as Client;
}

/** A connection of our own to the same servers. */
export function duplicate(client: Client, maxRetriesPerRequest = 20): Client {
  // The application's retry policy may give up, and its frozen server must not delay an exit.
  const common = { lazyConnect: false, enableOfflineQueue: true, enableAutoPipelining: false };
  const disconnectTimeout = 100;
  const connection = client.isCluster
    ? client.duplicate([], {
        ...common,
        clusterRetryStrategy: retryDelay,
        redisOptions: { ...client.options.redisOptions, disconnectTimeout },
      })
    : client.duplicate({
        ...common,
        retryStrategy: retryDelay,
        sentinelRetryStrategy: retryDelay,
        maxRetriesPerRequest,
        autoResubscribe: false,
        disconnectTimeout,
      });
  // Polls report a lost server.
  connection.on('error', () => undefined);
  return connection;
}
