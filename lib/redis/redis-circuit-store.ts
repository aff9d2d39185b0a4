import { randomBytes } from 'node:crypto';
import type { Environment } from '../circuit/environment.js';
import type { CircuitStore, StoreSession } from '../circuit/store.js';
import { CircuitConfigError } from '../errors/config-error.js';
import { FleetSession } from '../fleet/session.js';
import type { FleetTiming } from '../fleet/shared-circuit.js';
import type { Duration } from '../options/circuit-options.js';
import { invalid, type Readers, readOptions } from '../options/fields.js';
import { readDuration, readText } from '../options/values.js';
import type { Client, RedisClient } from './client.js';
import { RedisTransport } from './redis-transport.js';
import { SYSTEM_RUNTIME } from './system-runtime.js';

export interface RedisCircuitStoreOptions {
  /** Starts every key. Applications share circuits when they share this. Default: `'circuit-breaker'`. */
  prefix?: string | null | undefined;
  /** How often an instance checks for announcements that it missed. Default: `'5s'`. */
  pollInterval?: Duration;
  /**
   * How long Redis may take to answer before circuits run locally, and how long start-up and
   * `app.close()` wait for it. A call from `onModuleInit` comes before that wait. Default: `'1s'`.
   */
  timeout?: Duration;
}

const OWNER = 'RedisCircuitStore';
const DEFAULT_PREFIX = 'circuit-breaker';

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

/**
 * Shares circuits through the application's own ioredis or iovalkey client, and never closes it. It
 * opens one more connection, for pub/sub, and connects a `lazyConnect` client at start-up.
 */
export class RedisCircuitStore implements CircuitStore {
  readonly name: string = 'Redis';
  readonly #client: Client;
  readonly #prefix: string | undefined;
  readonly #timing: FleetTiming;

  constructor(client: RedisClient, options?: RedisCircuitStoreOptions) {
    const candidate = Object(client) as Record<string, unknown>;
    if (typeof candidate.evalsha !== 'function' || typeof candidate.duplicate !== 'function') {
      // The value is not shown: a URL may hold a password.
      throw new CircuitConfigError(
        `${OWNER}: the client is not from ioredis or iovalkey. Give it new Redis(url) or new Cluster(nodes).`,
      );
    }
    const { prefix, pollInterval = 5000, timeout = 1000 } = readOptions(options, OWNER, READERS);
    this.#client = client as Client;
    this.#prefix = prefix;
    this.#timing = { pollInterval, timeout };
  }

  /** @internal */
  connect(environment: Environment): StoreSession {
    if (this.#prefix === undefined) {
      environment.log.write(
        'warn',
        "The circuit store has no prefix, so every service that uses the same server opens the others' circuits of the same name. " +
          `Give it { prefix: 'your-service' }, or { prefix: '${DEFAULT_PREFIX}' } to keep the present records`,
      );
    }
    const names = {
      prefix: this.#prefix ?? DEFAULT_PREFIX,
      instance: randomBytes(9).toString('base64url'),
    };
    return new FleetSession(
      this.name,
      environment,
      this.#timing,
      SYSTEM_RUNTIME,
      (listener) => new RedisTransport(this.#client, names, SYSTEM_RUNTIME, listener),
    );
  }
}
