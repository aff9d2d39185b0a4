import type { OnApplicationShutdown } from '@nestjs/common';
import { Counter, Gauge, Histogram, type Metric, register, type Registry } from 'prom-client';
import { CircuitConfigError } from '../../errors/config-error.js';
import type { Catalog } from '../../nest/catalog.js';
import { invalid, type Readers, readOptions } from '../../options/fields.js';
import { readImplementation } from '../../options/values.js';
import { DURATION_HELP, readHistogram, recordDurations } from '../durations.js';
import { type Measure, MEASURES, readAll } from '../readings.js';

const OWNER = 'CircuitBreakerPrometheusModule';

const READERS: Readers<{
  registry: Registry;
  prefix: string;
  durationHistogram: number[] | false;
}> = {
  registry: readImplementation<Registry>(
    ['registerMetric', 'removeSingleMetric'],
    'Give a prom-client Registry.',
  ),
  prefix: (value, place) => {
    if (typeof value === 'string' && /^[a-z_:][\w:]*$/i.test(value)) return value;
    throw invalid(place, value, 'Give letters, digits and underscores, such as "shop_".');
  },
  durationHistogram: readHistogram,
};

export class PrometheusMetrics implements OnApplicationShutdown {
  private readonly registry: Registry;
  private readonly prefix: string;
  private readonly registered = new Map<string, Metric>();

  constructor(
    private readonly catalog: Catalog,
    options: unknown,
  ) {
    const {
      registry = register,
      prefix = '',
      durationHistogram,
    } = readOptions(options, OWNER, READERS);
    this.registry = registry;
    this.prefix = `${prefix}circuit_breaker_`;
    if (registry.getSingleMetric(`${this.prefix}state`)) {
      throw new CircuitConfigError(
        `${OWNER}: the registry already has ${this.prefix}state. Close the other application, or give each its own registry or prefix.`,
      );
    }
    this.addMeasure(Gauge, 'state', MEASURES.state);
    this.addMeasure(Counter, 'calls_total', MEASURES.calls);
    this.addMeasure(Counter, 'transitions_total', MEASURES.transitions);
    this.addMeasure(Gauge, 'keys', MEASURES.keys);
    this.addMeasure(Gauge, 'limiting', MEASURES.limiting);
    this.addMeasure(Gauge, 'limit_concurrency', MEASURES.limitConcurrency);
    this.addMeasure(Gauge, 'limit_rate', MEASURES.limitRate);
    this.addMeasure(Counter, 'retries_total', MEASURES.retries);
    this.addMeasure(Gauge, 'retry_budget', MEASURES.retryBudget);
    this.addMeasure(Gauge, 'queued_calls', MEASURES.queued);
    this.addMeasure(Gauge, 'background_waiting_calls', MEASURES.backgroundWaiting);
    this.addMeasure(Gauge, 'background_rate', MEASURES.backgroundRate);
    this.addMeasure(Gauge, 'store_connected', MEASURES.store);
    if (durationHistogram) this.addHistogram(durationHistogram);
  }

  onApplicationShutdown(): void {
    for (const [name, metric] of this.registered) {
      if (this.registry.getSingleMetric(name) === metric) this.registry.removeSingleMetric(name);
    }
  }

  private addMeasure(Type: typeof Gauge | typeof Counter, suffix: string, measure: Measure): void {
    const name = this.prefix + suffix;
    const metric = new Type({
      name,
      help: measure.help,
      labelNames: ['name', ...measure.labels],
      registers: [this.registry],
      // A counter cannot be set, only cleared and raised.
      collect: (): void => {
        metric.reset();
        for (const [value, labels] of readAll(measure, this.catalog.breakers())) {
          metric.inc(labels, value);
        }
      },
    });
    this.registered.set(name, metric);
  }

  private addHistogram(buckets: number[]): void {
    const name = `${this.prefix}call_duration_seconds`;
    const labelNames = ['name', 'outcome'];
    const histogram = new Histogram({
      name,
      help: DURATION_HELP,
      labelNames,
      buckets,
      registers: [this.registry],
    });
    this.registered.set(name, histogram);
    recordDurations(this.catalog, (seconds, labels) => {
      histogram.observe(labels, seconds);
    });
  }
}
