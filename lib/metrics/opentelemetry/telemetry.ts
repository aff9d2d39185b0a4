import type { OnApplicationShutdown } from '@nestjs/common';
import { type Meter, type MeterProvider, metrics, type ObservableResult } from '@opentelemetry/api';
import type { Catalog } from '../../nest/catalog.js';
import { type Readers, readOptions } from '../../options/fields.js';
import { readImplementation } from '../../options/values.js';
import { DURATION_HELP, readHistogram, recordDurations } from '../durations.js';
import { type Measure, MEASURES, readAll } from '../readings.js';
import { overflowWarning } from './cardinality.js';
import { NAMESPACE, namespaced, SCOPE } from './names.js';
import { markQueueTimes, markSpans } from './span-events.js';

const READERS: Readers<{ meterProvider: MeterProvider; durationHistogram: number[] | false }> = {
  meterProvider: readImplementation<MeterProvider>(
    ['getMeter'],
    'Give an OpenTelemetry MeterProvider.',
  ),
  durationHistogram: readHistogram,
};

/**
 * For each meter, what removes the counters of applications that have closed. The provider may shut
 * down after them and must still find those, so they stay until another application takes over.
 */
const closedCounters = new WeakMap<Meter, (() => void)[]>();

export class Telemetry implements OnApplicationShutdown {
  private readonly meter: Meter;
  private readonly removers = {
    createObservableCounter: [] as (() => void)[],
    createObservableUpDownCounter: [] as (() => void)[],
  };
  private hasWarned = false;

  constructor(
    private readonly catalog: Catalog,
    options: unknown,
  ) {
    const { meterProvider = metrics, durationHistogram } = readOptions(
      options,
      'CircuitBreakerOpenTelemetryModule',
      READERS,
    );
    this.meter = meterProvider.getMeter(SCOPE);
    for (const remove of closedCounters.get(this.meter)?.splice(0) ?? []) remove();
    this.observe('createObservableUpDownCounter', 'state', '{circuit}', MEASURES.state);
    this.observe('createObservableCounter', 'calls', '{call}', MEASURES.calls);
    this.observe('createObservableCounter', 'transitions', '{transition}', MEASURES.transitions);
    this.observe('createObservableUpDownCounter', 'key.count', '{key}', MEASURES.keys);
    this.observe('createObservableUpDownCounter', 'limiting', '{circuit}', MEASURES.limiting);
    this.observe(
      'createObservableUpDownCounter',
      'limit.concurrency',
      '{call}',
      MEASURES.limitConcurrency,
    );
    this.observe('createObservableUpDownCounter', 'limit.rate', '{call}/s', MEASURES.limitRate);
    this.observe('createObservableCounter', 'retries', '{retry}', MEASURES.retries);
    this.observe('createObservableUpDownCounter', 'retry.budget', '{retry}', MEASURES.retryBudget);
    this.observe('createObservableUpDownCounter', 'queued.calls', '{call}', MEASURES.queued);
    this.observe(
      'createObservableUpDownCounter',
      'background.waiting.calls',
      '{call}',
      MEASURES.backgroundWaiting,
    );
    this.observe(
      'createObservableUpDownCounter',
      'background.rate',
      '{call}/s',
      MEASURES.backgroundRate,
    );
    this.observe('createObservableUpDownCounter', 'store.connected', '{circuit}', MEASURES.store);
    markSpans(catalog.environment.events);
    if (durationHistogram) {
      this.addHistogram(durationHistogram);
      markQueueTimes(catalog.environment.events);
    }
  }

  onApplicationShutdown(): void {
    const { meter, removers } = this;
    for (const remove of removers.createObservableUpDownCounter) remove();
    closedCounters.set(meter, [
      ...(closedCounters.get(meter) ?? []),
      ...removers.createObservableCounter,
    ]);
  }

  private observe(
    create: 'createObservableCounter' | 'createObservableUpDownCounter',
    name: string,
    unit: string,
    measure: Measure,
  ): void {
    const fullName = `${NAMESPACE}.${name}`;
    const instrument = this.meter[create](fullName, { description: measure.help, unit });
    const collect = (result: ObservableResult): void => {
      const readings = readAll(measure, this.catalog.breakers());
      for (const [value, labels] of readings) result.observe(value, namespaced(labels));
      this.warnOnce(overflowWarning(instrument, fullName, readings.length));
    };
    instrument.addCallback(collect);
    this.removers[create].push(() => {
      instrument.removeCallback(collect);
    });
  }

  private warnOnce(warning: string | undefined): void {
    if (warning === undefined || this.hasWarned) return;
    this.hasWarned = true;
    this.catalog.environment.log.write('warn', warning);
  }

  private addHistogram(explicitBucketBoundaries: number[]): void {
    const histogram = this.meter.createHistogram(`${NAMESPACE}.call.duration`, {
      description: DURATION_HELP,
      unit: 's',
      advice: { explicitBucketBoundaries },
    });
    recordDurations(this.catalog, (seconds, labels) => {
      histogram.record(seconds, namespaced(labels));
    });
  }
}
