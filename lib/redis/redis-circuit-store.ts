import type { Cluster, Redis } from 'ioredis';
import type { Environment } from '../circuit/environment.js';
import type { CircuitStore, StoreSession } from '../circuit/store.js';
import { CircuitConfigError } from '../errors/config-error.js';
import { FleetSession } from '../fleet/session.js';
import type { FleetTiming } from '../fleet/shared-circuit.js';
import type { Duration } from '../options/circuit-options.js';
import { invalid, type Readers, readOptions } from '../options/fields.js';
import { readDuration, readText } from '../options/values.js';
import { RedisTransport } from './redis-transport.js';

export interface RedisCircuitStoreOptions {
  /** Starts every key. Applications share circuits when they share this. Default: `'circuit-breaker'`. */
  prefix?: string | null | undefined;
  /** How often each circuit checks for announcements that it missed. Default: `'5s'`. */
  pollInterval?: Duration;
  /** How long Redis may take to answer before circuits run locally. Default: `'1s'`. */
  timeout?: Duration;
}

const OWNER = 'RedisCircuitStore';

const READERS: Readers<FleetTiming & { prefix: string }> = {
  prefix: (value, place) => {
    const prefix = readText(value, place);
    // Redis Cluster hashes the whole key when its first braces are empty.
    if (!/^[^{]*\{\}/.test(prefix)) return prefix;
    throw invalid(
      place,
      value,
      'Empty braces would scatter a circuit over a cluster: remove them.',
    );
  },
  pollInterval: readDuration,
  timeout: readDuration,
};

/** Shares circuits through the application's own ioredis client or cluster, and never closes it. */
export class RedisCircuitStore implements CircuitStore {
  readonly name: string = 'Redis';
  readonly #client: Redis | Cluster;
  readonly #prefix: string;
  readonly #timing: FleetTiming;

  constructor(client: Redis | Cluster, options?: RedisCircuitStoreOptions) {
    const candidate = Object(client) as Record<string, unknown>;
    if (typeof candidate.evalsha !== 'function' || typeof candidate.duplicate !== 'function') {
      // The value is not shown: a URL may hold a password.
      throw new CircuitConfigError(
        `${OWNER}: the client is not from ioredis. Give it new Redis(url) or new Cluster(nodes).`,
      );
    }
    const {
      prefix = 'circuit-breaker',
      pollInterval = 5000,
      timeout = 1000,
    } = readOptions(options, OWNER, READERS);
    this.#client = client;
    this.#prefix = prefix;
    this.#timing = { pollInterval, timeout };
  }

  /** @internal */
  connect(environment: Environment): StoreSession {
    return new FleetSession(
      this.name,
      environment,
      this.#timing,
      (listener) => new RedisTransport(this.#client, this.#prefix, listener),
    );
  }
}
