import type { Cluster, Redis } from 'ioredis';

const retryDelay = (attempt: number): number => Math.min(attempt * 100, 2000);

export function isCluster(client: Redis | Cluster): client is Cluster {
  return client.isCluster;
}

function duplicate(client: Redis | Cluster): Redis | Cluster {
  // The application's retry policy may give up, and its frozen server must not delay an exit.
  const common = { lazyConnect: false, enableOfflineQueue: true };
  const disconnectTimeout = 100;
  return isCluster(client)
    ? client.duplicate([], {
        ...common,
        clusterRetryStrategy: retryDelay,
        redisOptions: { ...client.options.redisOptions, disconnectTimeout },
      })
    : client.duplicate({
        ...common,
        retryStrategy: retryDelay,
        autoResubscribe: false,
        disconnectTimeout,
      });
}

/**
 * Listens on a connection of its own, since a subscribed RESP2 connection takes no other command.
 * Returns the function that closes it.
 */
export function subscribe(
  client: Redis | Cluster,
  channel: string,
  onMessage: (text: string) => void,
  onSubscribed: () => void,
): () => void {
  const connection = duplicate(client);
  // Polls cover for a lost subscription, and report a lost server.
  const ignore = (): undefined => undefined;
  connection.on('error', ignore);
  connection.on('message', (_channel: string, text: string) => {
    onMessage(text);
  });
  connection.on('ready', () => {
    connection.subscribe(channel).then(onSubscribed, ignore);
  });
  return () => {
    connection.disconnect();
  };
}
