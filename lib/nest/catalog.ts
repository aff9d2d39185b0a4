import { isDeepStrictEqual } from 'node:util';
import { map, type Observable } from 'rxjs';
import type { Circuit } from '../calls/circuit.js';
import { CircuitHandle } from '../calls/circuit-handle.js';
import { detached } from '../calls/deadlines/inherit.js';
import { Breaker } from '../circuit/breaker.js';
import { Environment } from '../circuit/environment.js';
import { EVENT_TYPES } from '../circuit/events/event-hub.js';
import type {
  CircuitEvent,
  CircuitLimitChange,
  CircuitRetry,
  CircuitStateChange,
} from '../circuit/events/events.js';
import type { StoreSession } from '../circuit/store.js';
import { CircuitConfigError } from '../errors/config-error.js';
import { circuitLabel, show } from '../errors/text.js';
import type { Layer } from '../options/layer.js';
import { suggest } from '../options/spelling.js';
import { CircuitRegistry } from './circuit-registry.js';
import type { Definition, RootSettings } from './module-options.js';

interface Entry {
  /** Missing while an async factory has yet to deliver it. */
  own?: Layer;
  breaker?: Breaker;
  handle?: Circuit<true>;
}

function checkSameDefinition(name: string, first: Layer, second: Layer): void {
  const options = Object.keys({ ...first, ...second }) as (keyof Layer)[];
  const option = options.find((each) => !isDeepStrictEqual(first[each], second[each]));
  if (option === undefined) return;
  const [one, other] = [first, second].map((layer) =>
    option in layer ? show(layer[option]) : 'unset',
  );
  throw new CircuitConfigError(
    `${circuitLabel(name)} is defined twice, with ${option} ${one} and ${other}. ` +
      `Define it once, and refer to it elsewhere as @CircuitBreaker(${show(name)}).`,
  );
}

/** The registry's inside: definitions by name, and the circuits made from them. */
export class Catalog extends CircuitRegistry {
  readonly #environment = new Environment(detached);
  readonly #entries = new Map<string, Entry>();
  #defaults: Layer = {};
  #session: StoreSession | undefined;

  get environment(): Environment {
    return this.#environment;
  }

  get events$(): Observable<CircuitEvent> {
    return this.#environment.events.stream(EVENT_TYPES);
  }

  get stateChanges$(): Observable<CircuitStateChange> {
    return this.#environment.events
      .stream(['state-change'])
      .pipe(map(({ type, ...change }) => change));
  }

  override get limitChanges$(): Observable<CircuitLimitChange> {
    return this.#environment.events
      .stream(['limit-change'])
      .pipe(map(({ type, ...change }) => change));
  }

  override get retries$(): Observable<CircuitRetry> {
    return this.#environment.events.stream(['retry']).pipe(map(({ type, ...retry }) => retry));
  }

  get(name: string): Circuit<true> {
    const entry = this.#entry(name);
    return (entry.handle ??= new CircuitHandle(this.breaker(name)));
  }

  has(name: string): boolean {
    return this.#entries.has(name);
  }

  all(): Circuit<true>[] {
    return Array.from(this.#entries.keys(), (name) => this.get(name));
  }

  breaker(name: string, usedBy?: string): Breaker {
    const entry = this.#entry(name, usedBy);
    if (entry.breaker === undefined) {
      entry.breaker = new Breaker(name, this.#environment, entry.own ?? {}, this.#defaults);
      this.#shareIfDefined(entry);
    }
    return entry.breaker;
  }

  breakers(): Breaker[] {
    return Array.from(this.#entries.keys(), (name) => this.breaker(name));
  }

  /** Makes a name known ahead of its options. */
  declare(name: string): void {
    if (!this.has(name)) this.#entries.set(name, {});
  }

  isDefined(name: string): boolean {
    return this.#entries.get(name)?.own !== undefined;
  }

  /** Takes back a name that was used early and then never defined. */
  retract(name: string): void {
    this.#entries.delete(name);
  }

  define({ name, own }: Definition): void {
    this.declare(name);
    const entry = this.#entry(name);
    if (entry.own !== undefined) {
      checkSameDefinition(name, entry.own, own);
      return;
    }
    entry.own = own;
    entry.breaker?.setLayers({ own });
    this.#shareIfDefined(entry);
  }

  /** Applies the root options, also to circuits that were called before they arrived. */
  useRoot({ defaults = {}, circuits = [], ...environment }: RootSettings): void {
    this.#environment.use(environment);
    this.#defaults = defaults;
    for (const breaker of this.#made()) breaker.setLayers({ defaults });
    for (const definition of circuits) this.define(definition);
  }

  share(session: StoreSession): void {
    this.#session = session;
    for (const entry of this.#entries.values()) this.#shareIfDefined(entry);
  }

  close(): void {
    this.#environment.close();
  }

  /** Options that are still to come may say `shared: false`. */
  #shareIfDefined({ own, breaker }: Entry): void {
    if (own && breaker) this.#session?.add(breaker);
  }

  #made(): Breaker[] {
    return [...this.#entries.values()].flatMap(({ breaker }) => breaker ?? []);
  }

  #entry(name: string, usedBy?: string): Entry {
    const entry = this.#entries.get(name);
    if (entry !== undefined) return entry;
    const given: unknown = name;
    throw new CircuitConfigError(
      `Unknown circuit ${show(name)}${usedBy ? `, used by ${usedBy}` : ''}. ` +
        `${suggest(String(given), [...this.#entries.keys()])} ` +
        `To define it, import CircuitBreakerModule.forFeature({ name: ${show(name)} }).`,
    );
  }
}
