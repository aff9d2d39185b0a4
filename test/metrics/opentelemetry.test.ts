import { context, metrics } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { CircuitBreaker, inBackground } from 'nestjs-circuit-breaker';
import { CircuitBreakerOpenTelemetryModule } from 'nestjs-circuit-breaker/opentelemetry';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { drive, outcomeOf } from '../support/circuit.js';
import { application } from '../support/nest.js';
import { failing, fixJitter, hang, runOut } from '../support/retrying.js';
import { deferred } from '../support/time.js';
import { overload } from '../support/traffic.js';

class Reader extends MetricReader {
  protected onForceFlush = () => Promise.resolve();
  protected onShutdown = () => Promise.resolve();

  async read() {
    const { resourceMetrics } = await this.collect();
    const all = resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
    return Object.fromEntries(
      all.map(({ descriptor, dataPoints }) => [
        descriptor.name,
        dataPoints.map(({ attributes, value }) => ({ ...attributes, value })),
      ]),
    );
  }
}

class Api {
  @CircuitBreaker('pay', { fallback: () => 'spare', key: () => 'eu' }) async spared() {
    return deferred().promise;
  }
  @CircuitBreaker('pay') async bare() {
    return deferred().promise;
  }
}

const watched = (options?, own = {}) =>
  application(
    { imports: [CircuitBreakerOpenTelemetryModule.register(options)], providers: [Api] },
    { circuits: [{ name: 'pay', maxFails: 1, ...own }] },
  );

function tracing() {
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  onTestFinished(() => context.disable());
  const exporter = new InMemorySpanExporter();
  const tracer = new BasicTracerProvider({
    spanProcessors: [new SimpleSpanProcessor(exporter)],
  }).getTracer('test');
  const inSpan = (name, call) =>
    tracer.startActiveSpan(name, (span) => outcomeOf(call()).then(() => span.end()));
  /** Each span's events, with the namespace taken off. */
  const marks = () => {
    const spans = exporter
      .getFinishedSpans()
      .map(({ name, events }) => [name, events.map((event) => [event.name, event.attributes])]);
    return JSON.parse(JSON.stringify(Object.fromEntries(spans)).replaceAll('circuit_breaker.', ''));
  };
  return { exporter, inSpan, marks };
}

describe('OpenTelemetry', () => {
  it("reports an adaptive circuit's limit and its cause, and their end", async () => {
    const reader = new Reader();
    const meterProvider = new MeterProvider({ readers: [reader] });
    const { registry, clock } = await watched(
      { meterProvider },
      { policy: 'adaptive', timeout: '1s' },
    );
    const read = async () => {
      const all = await reader.read();
      const limiting = all['circuit_breaker.limiting'].filter(({ value }) => value === 1);
      return [
        limiting.map((point) => point['circuit_breaker.cause']),
        all['circuit_breaker.limit.concurrency'][0].value,
        all['circuit_breaker.limit.rate'][0].value,
      ];
    };
    await overload(registry.get('pay'), clock);
    expect(await read()).toEqual([['latency'], expect.closeTo(7, -0.5), 0]);
    registry.get('pay').reset();
    expect(await read()).toEqual([[], 0, 0]);
  });

  it('reports the metrics through the global provider, and calls pay nothing', async () => {
    const reader = new Reader();
    metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
    onTestFinished(() => metrics.disable());
    const { registry, clock } = await watched();
    const { succeed, fail } = drive(registry.get('pay'));
    const now = vi.spyOn(clock, 'now');
    await succeed(3);
    expect(now).not.toHaveBeenCalled();
    await fail();
    const read = await reader.read();
    const pay = { 'circuit_breaker.name': 'pay' };
    expect(read['circuit_breaker.state']).toContainEqual({
      ...pay,
      'circuit_breaker.state': 'open',
      value: 1,
    });
    expect(read['circuit_breaker.calls']).toContainEqual({
      ...pay,
      'circuit_breaker.outcome': 'succeeded',
      value: 3,
    });
    expect(read['circuit_breaker.transitions']).toContainEqual({
      ...pay,
      'circuit_breaker.from': 'closed',
      'circuit_breaker.to': 'open',
      value: 1,
    });
  });

  it('records durations in seconds when asked, and has its counters in an export after closing', async () => {
    const reader = new Reader();
    const { registry, clock, module } = await watched({
      meterProvider: new MeterProvider({ readers: [reader] }),
      durationHistogram: true,
    });
    await registry.get('pay').execute(() => clock.advance(250));
    await module.close();
    const read = await reader.read();
    expect(read).toMatchObject({
      'circuit_breaker.call.duration': [{ value: { sum: 0.25, count: 1 } }],
    });
    expect(read['circuit_breaker.calls']).toContainEqual(
      expect.objectContaining({ 'circuit_breaker.outcome': 'succeeded', value: 1 }),
    );
    expect(read).not.toHaveProperty(['circuit_breaker.state']);
  });

  it("drops a closed application's counters when another takes over the provider", async () => {
    const reader = new Reader();
    const meterProvider = new MeterProvider({ readers: [reader] });
    await (await watched({ meterProvider })).module.close();
    const imports = [CircuitBreakerOpenTelemetryModule.register({ meterProvider })];
    await application({ imports }, { circuits: [{ name: 'next' }] });
    const points = (await reader.read())['circuit_breaker.calls'];
    expect(new Set(points.map((point) => point['circuit_breaker.name']))).toEqual(
      new Set(['next']),
    );
  });

  it("marks each caller's own span, though one timer serves all timeouts", async () => {
    const { inSpan, exporter } = tracing();
    const { module, clock } = await watched({}, { timeout: 100 });
    const traced = (method) => inSpan(method, () => module.get(Api)[method]());
    const hanging = [traced('bare'), traced('spared')];
    clock.advance(100);
    await Promise.all(hanging);
    await traced('bare');
    const spans = exporter.getFinishedSpans();
    expect(spans.map(({ name, events }) => [name, ...events.map((event) => event.name)])).toEqual([
      ['bare', 'circuit_breaker.timeout'],
      ['spared', 'circuit_breaker.timeout', 'circuit_breaker.fallback'],
      ['bare', 'circuit_breaker.refusal'],
    ]);
    expect(spans[2].events[0].attributes).toEqual({
      'circuit_breaker.name': 'pay',
      'circuit_breaker.code': 'CIRCUIT_OPEN',
      'circuit_breaker.retry_after_ms': 5000,
    });
  });

  it('reports retries, their budget and the queue, once the circuit uses them', async () => {
    const reader = new Reader();
    const { registry, clock } = await watched(
      { meterProvider: new MeterProvider({ readers: [reader] }) },
      { maxFails: 100, retryBudget: { reserve: 3 } },
    );
    const pay = registry.get('pay');
    expect(Object.keys(await reader.read()).join()).not.toMatch(/retr|queue/);
    void outcomeOf(pay.execute(failing(), { retry: 3 }));
    await runOut(clock);
    pay.configure({ maxConcurrent: 1, maxQueued: 5 });
    for (let call = 0; call < 4; call++) void outcomeOf(pay.execute(hang));
    expect(await reader.read()).toMatchObject({
      'circuit_breaker.retries': [
        { 'circuit_breaker.outcome': 'made', value: 2 },
        { 'circuit_breaker.outcome': 'denied', value: 0 },
      ],
      'circuit_breaker.retry.budget': [{ value: 1 }],
      'circuit_breaker.queued.calls': [{ 'circuit_breaker.name': 'pay', value: 3 }],
    });
  });

  it('reports the background calls that wait, and their pace', async () => {
    const reader = new Reader();
    const meterProvider = new MeterProvider({ readers: [reader] });
    const pay = (await watched({ meterProvider }, { policy: 'adaptive' })).registry.get('pay');
    for (let call = 0; call < 3; call++) void outcomeOf(inBackground(() => pay.execute(hang)));
    expect(await reader.read()).toMatchObject({
      'circuit_breaker.background.waiting.calls': [{ 'circuit_breaker.name': 'pay', value: 2 }],
      'circuit_breaker.background.rate': [{ value: 20 }],
    });
  });

  it("marks each retry, and the one that is denied, on the caller's span", async () => {
    const { inSpan, marks } = tracing();
    fixJitter();
    const { registry, clock } = await watched({}, { maxFails: 100, retryBudget: { reserve: 2 } });
    void inSpan('read', () => registry.get('pay').for('eu').execute(failing(), { retry: 5 }));
    await runOut(clock);
    const origin = { name: 'pay', key: 'eu' };
    expect(marks().read).toEqual([
      ['retry', { ...origin, attempt: 1, delay_ms: 100 }],
      ['retry', { ...origin, attempt: 2, delay_ms: 200 }],
      ['retry', { ...origin, attempt: 3, denied: 'budget' }],
    ]);
  });

  it.each([
    [false, []],
    [true, [['queued', { name: 'pay', queued_ms: 30 }]]],
  ])(
    'marks the time in the queue, with durationHistogram %s',
    async (durationHistogram, second) => {
      const { inSpan, marks } = tracing();
      const { registry, clock } = await watched(
        { durationHistogram },
        { maxConcurrent: 1, maxQueued: 2, queueTimeout: 50 },
      );
      const work = [deferred(), deferred(), deferred()];
      const calls = ['first', 'second', 'third'].map((name, index) =>
        inSpan(name, () => registry.get('pay').execute(() => work[index].promise)),
      );
      clock.advance(30);
      work[0].resolve('done');
      await calls[0];
      clock.advance(20);
      work[1].resolve('done');
      await Promise.all(calls);
      expect(marks()).toEqual({
        first: [],
        second,
        third: [['refusal', expect.objectContaining({ code: 'CIRCUIT_BUSY', queued_ms: 50 })]],
      });
    },
  );
});
