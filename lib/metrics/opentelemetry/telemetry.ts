import type { OnApplicationShutdown } from '@nestjs/common';
import {
  type Attributes,
  type Meter,
  type MeterProvider,
  metrics,
  type ObservableResult,
  trace,
} from '@opentelemetry/api';
import type { EventOf } from '../../circuit/events/event-hub.js';
import type { Catalog } from '../../nest/catalog.js';
import { type Readers, readOptions } from '../../options/fields.js';
import { readImplementation } from '../../options/values.js';
import { DURATION_HELP, readHistogram, recordDurations } from '../durations.js';
import { type Measure, MEASURES, readAll } from '../readings.js';

const NAMESPACE = 'circuit_breaker';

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

function namespaced(attributes: Attributes): Attributes {
  const given = Object.entries(attributes).filter(([, value]) => value !== undefined);
  return Object.fromEntries(given.map(([name, value]) => [`${NAMESPACE}.${name}`, value]));
}

function markSpan(event: EventOf<'refusal' | 'timeout' | 'fallback'>): void {
  const span = trace.getActiveSpan();
  if (!span?.isRecording()) return;
  const attributes: Attributes = { name: event.name, key: event.key };
  if (event.type === 'refusal') {
    Object.assign(attributes, {
      code: event.code,
      retry_after_ms: event.retryAfterMs,
      limit_cause: event.limit?.cause,
    });
  }
  if (event.type === 'timeout') attributes.timeout_ms = event.timeoutMs;
  span.addEvent(`${NAMESPACE}.${event.type}`, namespaced(attributes));
}

export class Telemetry implements OnApplicationShutdown {
  private readonly meter: Meter;
  private readonly removers = {
    createObservableCounter: [] as (() => void)[],
    createObservableUpDownCounter: [] as (() => void)[],
  };

  constructor(
    private readonly catalog: Catalog,
    options: unknown,
  ) {
    const { meterProvider = metrics, durationHistogram } = readOptions(
      options,
      'CircuitBreakerOpenTelemetryModule',
      READERS,
    );
    this.meter = meterProvider.getMeter('nestjs-circuit-breaker');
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
    this.observe('createObservableUpDownCounter', 'store.connected', '{circuit}', MEASURES.store);
    if (durationHistogram) this.addHistogram(durationHistogram);
    catalog.environment.events.stream(['refusal', 'timeout', 'fallback']).subscribe(markSpan);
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
    const instrument = this.meter[create](`${NAMESPACE}.${name}`, {
      description: measure.help,
      unit,
    });
    const collect = (result: ObservableResult): void => {
      for (const [value, labels] of readAll(measure, this.catalog.breakers())) {
        result.observe(value, namespaced(labels));
      }
    };
    instrument.addCallback(collect);
    this.removers[create].push(() => {
      instrument.removeCallback(collect);
    });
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
