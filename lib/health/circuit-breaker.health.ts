import { Inject, Injectable, Optional } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { CircuitSnapshot } from '../circuit/state.js';
import { Catalog } from '../nest/catalog.js';
import { CircuitRegistry } from '../nest/circuit-registry.js';
import { invalid, type Readers, readOptions } from '../options/fields.js';
import { readOneOf, readText } from '../options/values.js';
import { hasOldTerminus, OLD_TERMINUS } from './old-terminus.js';

export interface CircuitHealthOptions<
  WhenOpen extends 'down' | 'up' | 'degraded' = 'down' | 'up' | 'degraded',
> {
  /** The circuits to list and judge. Default: all. */
  names?: readonly string[] | undefined;
  /** The status while one of them is open. Only Terminus 12 knows `'degraded'`. Default: `'down'`. */
  whenOpen?: WhenOpen | undefined;
}

export type CircuitHealthResult<
  Key extends string = string,
  Status extends string = 'up' | 'down',
> = Record<Key, { status: Status; circuits: Record<string, CircuitSnapshot> }>;

const READERS: Readers<CircuitHealthOptions> = {
  names: (value, place) => {
    if (!Array.isArray(value)) throw invalid(place, value, 'Give an array of circuit names.');
    return value.map((name) => readText(name, place));
  },
  whenOpen: readOneOf(['down', 'up', 'degraded']),
};

const KEYS_STAY_UP =
  "its calls have keys, and an open key never turns a health check down. For a client of one host, give guardAxios or guardFetch key: false. To list the circuit without judging it, give the check whenOpen: 'up'.";

/**
 * Reports circuits in the shape that Terminus takes, from Terminus 11 on. It also works without
 * Terminus. Keep it out of liveness probes.
 */
@Injectable()
export class CircuitBreakerHealthIndicator {
  /** Kept until the first check has looked at it. */
  @Optional() @Inject(ModulesContainer) private modules: ModulesContainer | undefined;

  constructor(@Inject(CircuitRegistry) private readonly registry: CircuitRegistry) {}

  check<
    const Key extends string = 'circuits',
    const WhenOpen extends 'down' | 'up' | 'degraded' = 'down',
  >(
    key: Key = 'circuits' as Key,
    options?: CircuitHealthOptions<WhenOpen>,
  ): CircuitHealthResult<NoInfer<Key>, 'up' | NoInfer<WhenOpen>> {
    const owner = 'CircuitBreakerHealthIndicator.check';
    readText(key, { owner, option: 'key' });
    const { names, whenOpen = 'down' } = readOptions(options, owner, READERS);
    this.warnOfOldTerminus();
    const circuits = names?.map((name) => this.registry.get(name)) ?? this.registry.all();
    const snapshots = circuits.map((circuit) => circuit.snapshot());
    if (whenOpen !== 'up') this.warnOfKeys(snapshots, names !== undefined);
    // Half-open is up: an instance taken out of rotation would never get its probe.
    const anyOpen = snapshots.some(({ state, observeOnly }) => state === 'open' && !observeOnly);
    const result = {
      status: anyOpen ? whenOpen : 'up',
      circuits: Object.fromEntries(snapshots.map((snapshot) => [snapshot.name, snapshot])),
    };
    return { [key]: result } as CircuitHealthResult<Key, 'up' | WhenOpen>;
  }

  /** Whoever names a circuit expects its outage to show, and so does anyone once every key is open. */
  private warnOfKeys(snapshots: readonly CircuitSnapshot[], areNamed: boolean): void {
    const { registry } = this;
    if (!(registry instanceof Catalog)) return;
    for (const { name, keys, observeOnly } of snapshots) {
      if (keys === undefined || observeOnly) continue;
      if (areNamed || (keys.open > 0 && keys.closed === 0)) {
        registry.breaker(name).reporter.adviseOnce(KEYS_STAY_UP, 'health');
      }
    }
  }

  private warnOfOldTerminus(): void {
    const { modules, registry } = this;
    this.modules = undefined;
    if (
      modules instanceof ModulesContainer &&
      registry instanceof Catalog &&
      hasOldTerminus(modules)
    ) {
      registry.environment.log.write('warn', OLD_TERMINUS);
    }
  }
}
