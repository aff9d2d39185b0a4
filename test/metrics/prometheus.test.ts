import { spawnSync } from 'node:child_process';
import { Controller, Get } from '@nestjs/common';
import { CircuitBreaker, inBackground } from 'nestjs-circuit-breaker';
import { CircuitBreakerPrometheusModule } from 'nestjs-circuit-breaker/prometheus';
import { AggregatorRegistry, register, Registry } from 'prom-client';
import { describe, expect, it, vi } from 'vitest';
import { drive, outcomeOf } from '../support/circuit.js';
import { application, serve } from '../support/nest.js';
import { findProgram } from '../support/programs.js';
import { failing, runOut } from '../support/retrying.js';
import { deferred, sleep } from '../support/time.js';
import { overload } from '../support/traffic.js';

const AWKWARD = 'a"b\\c\nd';
const root = { defaults: { maxFails: 1 }, circuits: [{ name: 'pay' }, { name: AWKWARD }] };
const watched = (options?) =>
  application({ imports: [CircuitBreakerPrometheusModule.register(options)] }, root);

describe('Prometheus', () => {
  it("reports an adaptive circuit's limit and its cause, and counts limited keys", async () => {
    const { registry, clock } = await watched();
    const circuit = registry.get('pay');
    const series = async () => (await register.metrics()).match(/^circuit_breaker_limit.*/gm);
    expect(await series()).toBeNull();
    circuit.configure({ policy: 'adaptive', timeout: '1s' });
    await overload(circuit, clock);
    await overload(circuit.for('eu'), clock, 2);
    expect(await series()).toEqual([
      'circuit_breaker_limiting{name="pay",cause="latency"} 2',
      'circuit_breaker_limiting{name="pay",cause="errors"} 0',
      'circuit_breaker_limiting{name="pay",cause="recovery"} 0',
      `circuit_breaker_limit_concurrency{name="pay"} ${circuit.snapshot().limit?.concurrency}`,
      'circuit_breaker_limit_rate{name="pay"} 0',
    ]);
  });

  it('reports states, calls and transitions at scrape time, with keys summed', async () => {
    const { registry, clock } = await watched();
    const { circuit, succeed, fail } = drive(registry.get('pay'));
    const now = vi.spyOn(clock, 'now');
    await succeed(2);
    expect(now).not.toHaveBeenCalled();
    await drive(circuit.for('tenant-1')).fail(2);
    await fail();
    await register.metrics();
    const text = await register.metrics();
    expect(text.split('\n')).toEqual(
      expect.arrayContaining([
        'circuit_breaker_state{name="pay",state="open"} 1',
        'circuit_breaker_state{name="pay",state="closed"} 0',
        'circuit_breaker_calls_total{name="pay",outcome="succeeded"} 2',
        'circuit_breaker_calls_total{name="pay",outcome="failed"} 2',
        'circuit_breaker_calls_total{name="pay",outcome="ignored"} 0',
        'circuit_breaker_calls_total{name="pay",outcome="refused"} 1',
        'circuit_breaker_transitions_total{name="pay",from="closed",to="open"} 2',
        'circuit_breaker_transitions_total{name="pay",from="half-open",to="closed"} 0',
        'circuit_breaker_keys{name="pay",state="open"} 1',
        'circuit_breaker_state{name="a\\"b\\\\c\\nd",state="closed"} 1',
      ]),
    );
    expect(text).not.toMatch(/tenant-1|duration/);
  });

  it('takes a registry, a prefix and a histogram, and unregisters on closing', async () => {
    const metrics = new Registry();
    const { registry, clock, module } = await watched({
      registry: metrics,
      prefix: 'shop_',
      durationHistogram: { buckets: [0.1, 1] },
    });
    await registry.get('pay').execute(() => clock.advance(250));
    const text = await metrics.metrics();
    expect(text).toContain(
      'shop_circuit_breaker_call_duration_seconds_bucket{le="0.1",name="pay",outcome="succeeded"} 0',
    );
    expect(text).toContain(
      'shop_circuit_breaker_call_duration_seconds_sum{name="pay",outcome="succeeded"} 0.25',
    );
    expect(register.getMetricsAsArray()).toEqual([]);
    await module.close();
    expect(metrics.getMetricsAsArray()).toEqual([]);
  });

  it('shows nested calls as one, in the counter and in the histogram', async () => {
    const { registry } = await watched({ durationHistogram: true });
    const circuit = registry.get('pay');
    await circuit.execute(() => circuit.execute(() => 'ok'));
    expect((await register.metrics()).match(/^\w+(total|count){.*"pay",outcome.* [^0]$/gm)).toEqual(
      [
        'circuit_breaker_calls_total{name="pay",outcome="succeeded"} 1',
        'circuit_breaker_call_duration_seconds_count{name="pay",outcome="succeeded"} 1',
      ],
    );
  });

  it('names a second application on one registry, and bad options', async () => {
    await watched();
    await expect(watched()).rejects.toThrow('give each its own registry or prefix');
    await expect(watched({ prefix: 'my-shop' })).rejects.toThrow('prefix cannot be "my-shop"');
    await expect(watched({ durationHistogram: { buckets: [2, 1] } })).rejects.toThrow(
      'Give rising bounds',
    );
  });
});

describe('Prometheus, on retries and queues', () => {
  class Api {
    @CircuitBreaker('pay', { retry: 3 }) read() {
      return Promise.resolve();
    }
  }
  async function worker() {
    const metrics = new Registry();
    const imports = [CircuitBreakerPrometheusModule.register({ registry: metrics })];
    const circuits = [
      { name: 'pay', maxFails: 100, retryBudget: { reserve: 3 } },
      { name: 'mail', maxConcurrent: 1, maxQueued: 5 },
      { name: 'plain', maxConcurrent: 1 },
    ];
    return { metrics, ...(await application({ imports, providers: [Api] }, { circuits })) };
  }
  const seriesOf = async (metrics) =>
    (await metrics.metrics()).match(/^circuit_breaker_(retr|queue).*/gm);
  const expected = (made, denied, budget, queued) => [
    `circuit_breaker_retries_total{name="pay",outcome="made"} ${made}`,
    `circuit_breaker_retries_total{name="pay",outcome="denied"} ${denied}`,
    `circuit_breaker_retry_budget{name="pay"} ${budget}`,
    `circuit_breaker_queued_calls{name="mail"} ${queued}`,
  ];

  it('has the series before the first call, and only for circuits that use them', async () => {
    expect(await seriesOf((await worker()).metrics)).toEqual(expected(0, 0, 3, 0));
  });

  it('shows the background calls that wait and their pace, from the first one on', async () => {
    const { metrics, registry, clock } = await worker();
    const series = async () => (await metrics.metrics()).match(/^circuit_breaker_background.*/gm);
    const pay = registry.get('pay');
    pay.configure({ policy: 'adaptive' });
    expect(await series()).toBeNull();
    const job = inBackground(() =>
      Promise.all([1, 2, 3].map(() => pay.execute(() => sleep(clock, 10)))),
    );
    const figures = (waiting, rate) => [
      `circuit_breaker_background_waiting_calls{name="pay"} ${waiting}`,
      `circuit_breaker_background_rate{name="pay"} ${rate}`,
    ];
    expect(await series()).toEqual(figures(2, 20));
    await Promise.all([runOut(clock), job]);
    expect(await series()).toEqual(figures(0, 0));
  });

  it("sums keys under the circuit's name, and adds up across workers", async () => {
    const [busy, idle] = [await worker(), await worker()];
    const [pay, mail] = [busy.registry.get('pay'), busy.registry.get('mail')];
    void outcomeOf(pay.execute(failing(), { retry: 3 }));
    void outcomeOf(pay.for('eu').execute(failing(), { retry: 9 }));
    await runOut(busy.clock);
    const sent = deferred();
    const calls = [mail, mail.for('eu')]
      .flatMap((circuit) => [circuit, circuit])
      .map((circuit) => circuit.execute(() => sent.promise));
    expect(await seriesOf(busy.metrics)).toEqual(expected(5, 1, 1, 2));
    const cluster = AggregatorRegistry.aggregate(
      await Promise.all([busy, idle].map(({ metrics }) => metrics.getMetricsAsJSON())),
    );
    expect(await seriesOf(cluster)).toEqual(expected(5, 1, 4, 2));
    sent.resolve('sent');
    await Promise.all(calls);
    expect(await seriesOf(busy.metrics)).toEqual(expected(5, 1, 1, 0));
  });
});

describe.runIf(findProgram('promtool'))('promtool', () => {
  function promtool(args, input?) {
    const { status, stdout, stderr } = spawnSync('promtool', args, { input, encoding: 'utf8' });
    expect(status, stdout + stderr).toBe(0);
  }

  it('accepts a real scrape', async () => {
    @Controller('metrics')
    class Metrics {
      @Get() scrape() {
        return register.metrics();
      }
    }
    const imports = [CircuitBreakerPrometheusModule.register({ durationHistogram: true })];
    const { url, registry } = await serve('express', { imports, controllers: [Metrics] }, root);
    await drive(registry.get(AWKWARD).for('key')).fail(2);
    registry.get('pay').configure({ maxConcurrent: 1, maxQueued: 1 });
    await registry.get('pay').execute(() => Promise.resolve(), { retry: 2 });
    await inBackground(() => registry.get('pay').execute(() => Promise.resolve()));
    const scrape = await (await fetch(`${url}/metrics`)).text();
    expect(scrape).toMatch(
      /retries_total{[^]*queued_calls{[^]*waiting_calls{[^]*call_duration_seconds_count/,
    );
    promtool(['check', 'metrics'], scrape);
  });

  it('accepts the alert rules, which fire when they should', () => {
    promtool(['check', 'rules', 'docs/alerts.yml']);
    promtool(['test', 'rules', 'test/metrics/alerts.test.yml']);
  });
});
