import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { PrometheusExporter } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import { Redis } from 'ioredis';
import { CircuitBreakerOpenTelemetryModule } from 'nestjs-circuit-breaker/opentelemetry';
import { RedisCircuitStore } from 'nestjs-circuit-breaker/redis';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { drive, outcomeOf } from '../support/circuit.js';
import { application } from '../support/nest.js';
import { freePort, httpServer } from '../support/network.js';
import { findProgram } from '../support/programs.js';
import { failing, runOut } from '../support/retrying.js';
import { overload } from '../support/traffic.js';

const many = (length) => ({
  circuits: Array.from({ length }, (_, index) => ({ name: `c${index}` })),
});

async function exported(root, views: any[] = []) {
  const exporter = new PrometheusExporter({ preventServerStart: true });
  const meterProvider = new MeterProvider({ readers: [exporter], views });
  const durationHistogram = { buckets: [0.3] };
  const imports = [
    CircuitBreakerOpenTelemetryModule.register({ meterProvider, durationHistogram }),
  ];
  const context = await application({ imports }, root);
  const url = await httpServer((...exchange) => exporter.getMetricsRequestHandler(...exchange));
  return { ...context, scrape: async () => (await fetch(url)).text() };
}

describe("OpenTelemetry's cardinality limit", () => {
  const transitionsIn = (scrape) =>
    scrape.match(/^circuit_breaker_transitions_total{circuit_breaker_name=/gm).length;

  it.each([
    [399, undefined, false],
    [400, undefined, true],
    [19, 100, false],
    [20, 100, true],
  ])('with %i circuits and a limit of %s, is warned of: %s', async (count, limit, isLost) => {
    const views = limit ? [{ instrumentName: '*', aggregationCardinalityLimit: limit }] : [];
    const { scrape, lines } = await exported(many(count), views);
    await scrape();
    expect(transitionsIn(await scrape()) < count * 5).toBe(isLost);
    expect(lines).toEqual(isLost ? [expect.stringMatching(/^warn: OpenTelemetry is losing/)] : []);
  });

  it('is lifted by the view that the warning gives', async () => {
    const before = await exported(many(1000));
    await before.scrape();
    const [, meterName, limit] =
      /views: \[{ meterName: '(.+)', aggregationCardinalityLimit: (\d+) }]/.exec(before.lines[0])!;
    const view = { meterName, aggregationCardinalityLimit: Number(limit) };
    const { scrape, lines, registry } = await exported(many(1000), [view]);
    await drive(registry.get('c999')).succeed();
    const text = await scrape();
    expect([transitionsIn(text), text.includes('otel_metric_overflow')]).toEqual([5000, false]);
    expect(text).toMatch(/call_duration_bucket{circuit_breaker_name="c999".*le="0.3"} 1/);
    expect(lines).toEqual([]);
  });
});

describe.runIf(findProgram('promtool'))("the alert rules on OpenTelemetry's exporter", () => {
  /** Takes the scrapes as a minute apart, and expects exactly these alerts at the last. */
  function expectAlerts(scrapes: string[], alerts: Record<string, [object, string][]>) {
    const samples = new Map<string, string[]>();
    for (const [minute, scrape] of scrapes.entries()) {
      for (const [, series, value] of scrape.matchAll(/^(circuit_breaker.*) (\S+)$/gm)) {
        if (!samples.has(series)) samples.set(series, Array(scrapes.length).fill('_'));
        samples.get(series)![minute] = value;
      }
    }
    const test = {
      interval: '1m',
      input_series: [...samples].map(([series, values]) => ({ series, values: values.join(' ') })),
      alert_rule_test: Object.entries(alerts).map(([alertname, expected]) => ({
        alertname,
        eval_time: `${scrapes.length - 1}m`,
        exp_alerts: expected.map(([labels, summary]) => ({
          exp_labels: { severity: 'warning', otel_scope_name: 'nestjs-circuit-breaker', ...labels },
          exp_annotations: { summary },
        })),
      })),
    };
    const folder = mkdtempSync(join(tmpdir(), 'alerts-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const file = join(folder, 'test.json');
    writeFileSync(
      file,
      JSON.stringify({ rule_files: [resolve('docs/alerts.yml')], tests: [test] }),
    );
    const { status, stdout, stderr } = spawnSync('promtool', ['test', 'rules', file], {
      encoding: 'utf8',
    });
    expect(status, stdout + stderr).toBe(0);
  }

  it('fire for each circuit in trouble, by name, and for no other', async () => {
    const retried = { maxFails: 1e6, retryBudget: { reserve: 1 } };
    const { registry, clock, scrape } = await exported({
      circuits: [
        { name: 'well' },
        { name: 'down' },
        { name: 'flaky' },
        { name: 'spent', ...retried },
        { name: 'opening', ...retried },
      ],
    });
    registry.get('down').forceOpen();
    const scrapes: string[] = [];
    for (let minute = 0; minute < 14; minute++) {
      await registry.get('well').execute(() => Promise.resolve(), { retry: 2 });
      for (const name of ['spent', 'opening']) {
        void outcomeOf(registry.get(name).execute(failing(), { retry: 3 }));
        await runOut(clock, clock.now() + 10_000);
      }
      for (const name of minute % 5 === 0 && minute > 0 ? ['flaky', 'opening'] : ['flaky']) {
        registry.get(name).forceOpen();
        registry.get(name).reset();
      }
      scrapes.push(await scrape());
    }
    expectAlerts(scrapes, {
      CircuitNotRecovering: [
        [
          { circuit_breaker_name: 'down', circuit_breaker_state: 'closed', severity: 'critical' },
          'Circuit down has not been closed for 2 minutes',
        ],
      ],
      CircuitFlapping: [
        [
          {
            circuit_breaker_name: 'flaky',
            circuit_breaker_from: 'closed',
            circuit_breaker_to: 'open',
          },
          'Circuit flaky keeps closing and opening again',
        ],
      ],
      CircuitRetriesDenied: [
        [
          { circuit_breaker_name: 'spent' },
          'Circuit spent has been denying over a tenth of its retries for 10 minutes',
        ],
      ],
      CircuitLimiting: [],
      CircuitMetricsOverflow: [],
    });
  });

  it('fire for a limit, but not for the one of a recovery', async () => {
    const { registry, clock, scrape } = await exported({
      defaults: { policy: 'adaptive', timeout: '1s' },
      circuits: [{ name: 'slow' }, { name: 'back' }],
    });
    await overload(registry.get('slow'), clock);
    const recovering =
      /(limiting{circuit_breaker_name="back",circuit_breaker_cause="recovery".*) 0/;
    const text = await scrape();
    expect(text).toMatch(recovering);
    expectAlerts(Array(7).fill(text.replace(recovering, '$1 1')), {
      CircuitLimiting: [
        [
          { circuit_breaker_name: 'slow' },
          'Circuit slow has been limiting calls to an overloaded dependency for 5 minutes',
        ],
      ],
    });
  });

  it('fire once for a store that is away, and not for one that answers', async () => {
    const client = new Redis(await freePort(), '127.0.0.1').on('error', vi.fn());
    onTestFinished(() => client.disconnect());
    const store = new RedisCircuitStore(client, { prefix: 'shop', timeout: 50 });
    const { module, scrape } = await exported({ ...many(2), store });
    await module.init();
    const away = await scrape();
    expectAlerts(Array(7).fill(away), {
      CircuitStoreUnreachable: [
        [{}, 'Circuits have been running without their store for 5 minutes'],
      ],
    });
    const connected = away.replace(/^(circuit_breaker_store_connected.*) 0$/gm, '$1 1');
    expectAlerts(Array(7).fill(connected), { CircuitStoreUnreachable: [] });
  });

  it('fire when circuits are being lost', async () => {
    const { scrape } = await exported(many(400));
    expectAlerts(Array(4).fill(await scrape()), {
      CircuitMetricsOverflow: [
        [
          { otel_metric_overflow: 'true' },
          'OpenTelemetry is losing circuits: raise aggregationCardinalityLimit for the meter nestjs-circuit-breaker',
        ],
      ],
      CircuitNotRecovering: [],
    });
  });
});
