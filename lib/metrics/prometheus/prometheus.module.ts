import { type DynamicModule, Module } from '@nestjs/common';
import type { Registry, RegistryContentType } from 'prom-client';
import { integrationModule } from '../../nest/integration.js';
import type { DurationHistogramOption } from '../durations.js';
import { PrometheusMetrics } from './prometheus-metrics.js';

export interface CircuitBreakerPrometheusOptions {
  /** Default: prom-client's global registry. */
  registry?: Registry<RegistryContentType> | undefined;
  /** Put before every metric's name, such as `'shop_'`. */
  prefix?: string | undefined;
  durationHistogram?: DurationHistogramOption;
}

/** Adds the circuits' metrics to a prom-client registry. Serving the registry is up to you. */
@Module({})
export class CircuitBreakerPrometheusModule {
  static register(options?: CircuitBreakerPrometheusOptions): DynamicModule {
    return integrationModule(CircuitBreakerPrometheusModule, PrometheusMetrics, options);
  }
}
