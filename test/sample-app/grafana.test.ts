import { describe, expect, it, vi } from 'vitest';
import { hasRedis, redisServer } from '../support/fleet.js';
import { freePort } from '../support/ports.js';
import { findProgram } from '../support/programs.js';
import { during, elapse, eventually } from '../support/waiting.js';
import { grafanaOn, queryOf, targets, variables } from './grafana.js';
import { startPrometheus } from './prometheus-server.js';
import { json, passTimeOf, post, startSample, VIRTUAL_TIME } from './shop.js';

/** As a regular expression, it would not match itself. */
const JOB = 'shop+eu';
const RATES = 'RatesService.latest';
const [CLOSED, KEYS_OPEN, LIMITING, HALF_OPEN, OPEN] = [0, 1, 2, 3, 4];

const legend = (name) => `${name} (${JOB})`;
const selectorsIn = (expr): string[] => expr.match(/[\w${}]*circuit_breaker_\w+(\{.*?\})?/g);

/**
 * Two instances, of which only one has a store, so that each has its own circuits. Their time stands
 * still unless the test passes it, so each condition lasts until Prometheus has seen it.
 */
async function startFleet() {
  const ports = [await freePort(), await freePort()];
  const instances = ports.map((port) => `127.0.0.1:${port}`);
  const redis = await redisServer();
  const [prometheus, troubled, shared] = await Promise.all([
    startPrometheus(JOB, instances),
    startSample({ PORT: ports[0] }, VIRTUAL_TIME),
    startSample({ PORT: ports[1], REDIS_URL: `redis://127.0.0.1:${redis.port}` }, VIRTUAL_TIME),
  ]);
  const grafana = grafanaOn(prometheus);
  const line = async (name, title, chosen?) => (await grafana.panel(title, chosen))[legend(name)];
  return {
    instances,
    redis,
    troubled,
    shared,
    grafana,
    shows: (title, chosen?) => expect.poll(() => grafana.panel(title, chosen), { message: title }),
    showsFor: (name, title, chosen?) =>
      expect.poll(() => line(name, title, chosen), { message: title }),
    /** The line has this figure of the troubled instance's snapshot. */
    agrees: (name, title, figure) =>
      expect
        .poll(async () => (await line(name, title)) - figure(await troubled.circuit(name)), {
          message: title,
        })
        .toBe(0),
  };
}

type Fleet = Awaited<ReturnType<typeof startFleet>>;

async function atRest({ shared, instances, grafana, shows }: Fleet) {
  const circuits = [RATES, 'assistant', 'catalog', 'couriers', 'payments'];
  passTimeOf(shared);
  await eventually(async () => (await shared.circuit('payments')).store).toBe('connected');
  await shows('Instances reporting').toEqual({ value: 2 });
  await shows('Store').toEqual({ [legend(instances[1])]: 1 });
  await shows('Condition').toEqual(
    Object.fromEntries(circuits.map((name) => [legend(name), CLOSED])),
  );
  for (const title of [
    'Circuits not closed',
    'Circuits limiting',
    'Instances without their store',
  ]) {
    await shows(title).toEqual({ value: 0 });
  }
  await shows('Calls a second').toMatchObject({ [legend('payments')]: 0 });
  for (const title of ['In trouble for', 'Share failed', 'Share refused']) {
    await shows(title).toEqual({});
  }
  const queried = variables.filter(({ type }) => type === 'query');
  await expect
    .poll(() => Promise.all(queried.map((variable) => grafana.choices(variable, { job: JOB }))))
    .toEqual([[JOB], instances.toSorted(), circuits]);
}

async function outageOnOneInstance({ troubled, shared, instances, shows, showsFor }: Fleet) {
  await post(`${shared.shop}/checkout`);
  await during(json(`${shared.shop}/delivery`));
  await post(`${troubled.dependency}/mode/failing`);
  for (let call = 0; call < 5; call++) await post(`${troubled.shop}/checkout`);
  for (let call = 0; call < 5; call++) await json(`${troubled.shop}/delivery`);

  await shows('Condition').toMatchObject({
    [legend('payments')]: OPEN,
    [legend('couriers')]: KEYS_OPEN,
    [legend('catalog')]: CLOSED,
  });
  await shows('Circuits not closed').toEqual({ value: 1 });
  await showsFor('payments', 'Share of instances not closed').toBe(1 / 2);
  await showsFor('payments', 'Share failed').toBeCloseTo(3 / 4, 1);
  await showsFor('payments', 'Share failed', { instance: instances[0] }).toBe(1);
  // Three failed, each counted once with its token, and two were refused.
  await showsFor('payments', 'Share refused', { instance: instances[0] }).toBeCloseTo(2 / 5);
  await showsFor('payments', 'Condition', { instance: instances[1] }).toBe(CLOSED);
  await showsFor('payments', 'Openings a minute').toBeGreaterThan(0);
  await showsFor('couriers', 'Keys not closed').toBe(3);
  await showsFor('couriers', 'Keys not closed', { instance: instances[1] }).toBe(0);
  await showsFor('couriers', 'Condition', { instance: instances[1] }).toBe(CLOSED);
  await shows('Calls a second', { instance: instances[0] }).toSatisfy(
    (lines) => Math.round((5 * lines[legend('couriers')]) / lines[legend('payments')]) === 15,
  );
  await shows('In trouble for').toEqual({
    [legend('payments')]: expect.any(Number),
    [legend('couriers')]: expect.any(Number),
  });
  await shows('Condition', { job: JOB, circuit: [RATES, 'payments'] }).toEqual({
    [legend(RATES)]: CLOSED,
    [legend('payments')]: OPEN,
  });

  passTimeOf(troubled);
  await elapse(10_000);
  await showsFor('payments', 'Condition').toBe(HALF_OPEN);
  await shows('Circuits not closed').toEqual({ value: 1 });
  await post(`${troubled.dependency}/mode/healthy`);
  await post(`${troubled.shop}/checkout`);
  await shows('In trouble for').toEqual({ [legend('couriers')]: expect.any(Number) });
}

async function troubleBeganAtLastClosed({ grafana }: Fleet) {
  const couriers = async (read) => (await read).find(({ metric }) => metric.name === 'couriers');
  await vi.waitFor(async () => {
    const { values } = await couriers(grafana.range(queryOf('Condition').expr));
    const [lastClosed] = values.findLast(([, condition]) => Number(condition) === CLOSED);
    const [now, seconds] = (await couriers(grafana.instant(queryOf('In trouble for').expr))).value;
    expect(now - Number(seconds)).toBeCloseTo(lastClosed);
  });
}

async function latency({ troubled: { shop }, shows, showsFor }: Fleet) {
  const answer = () => during(fetch(`${shop}/assistant`).then((response) => response.text()));
  // The histogram's series begin with this call, which a rate therefore does not see.
  await answer();
  await showsFor('assistant', 'Calls in flight, on average').toBe(0);
  await shows('Median latency', { circuit: 'assistant' }).toEqual({});
  await shows('99th percentile of latency', { circuit: 'assistant' }).toEqual({});

  // It takes 1.8 s, in the bucket from 1 s to 2.5 s.
  await answer();
  await showsFor('assistant', 'Median latency').toBeCloseTo(1 + 0.5 * 1.5);
  await showsFor('assistant', '99th percentile of latency').toBeCloseTo(1 + 0.99 * 1.5);
  await showsFor('assistant', 'Calls in flight, on average').toBeGreaterThan(0);
}

async function overloadAndRecovery({ troubled, shows, showsFor, agrees }: Fleet) {
  const { shop, dependency, circuit } = troubled;
  const rates = () => circuit(RATES);
  await post(`${dependency}/mode/flaky`);
  await post(`${shop}/traffic/on`);
  await eventually(async () => (await rates()).retries.made, 5000, 100).toBeGreaterThan(0);
  await post(`${dependency}/mode/healthy`);
  await eventually(async () => (await rates()).calls.succeeded, 10_000, 100).toBeGreaterThan(300);
  await post(`${dependency}/mode/overloaded`);
  await eventually(rates, 15_000, 100).toMatchObject({ limit: { cause: 'latency' } });
  await showsFor(RATES, 'Condition').toBe(LIMITING);
  await shows('Circuits limiting').toEqual({ value: 1 });
  await shows('Limits in force, by cause').toEqual({ [`${legend(RATES)}: latency`]: 1 });
  await agrees(RATES, 'Limit on calls at once', ({ limit }) => limit.concurrency);

  await post(`${dependency}/mode/failing`);
  await eventually(rates, 15_000, 100).toMatchObject({ state: 'open' });
  await agrees(RATES, 'Retry budget left', ({ retries }) => retries.budget);
  await shows('Retries a second').toSatisfy((lines) =>
    ['made', 'denied'].every((outcome) => lines[`${legend(RATES)}: ${outcome}`] > 0),
  );
  await post(`${shop}/traffic/off`);
  await post(`${dependency}/mode/healthy`);
  // Most of the open interval, which would be slow to pass with traffic.
  await elapse(9000);
  await post(`${shop}/traffic/on`);
  await eventually(rates, 15_000, 50).toMatchObject({ limit: { cause: 'recovery' } });
  await agrees(RATES, 'Limit on calls a second', ({ limit }) => limit.rate);
}

async function backgroundImport({ troubled: { shop }, agrees }: Fleet) {
  await post(`${shop}/import`);
  await elapse(1000);
  await agrees('catalog', 'Background calls waiting', ({ background }) => background.waiting);
  await agrees('catalog', 'Background pace', ({ background }) => background.rate);
}

async function rushAndLostStore({ shared, redis, instances, shows, showsFor }: Fleet) {
  await post(`${shared.dependency}/mode/hanging`);
  const rush = Promise.all(Array.from({ length: 8 }, () => post(`${shared.shop}/checkout`)));
  await showsFor('payments', 'Calls waiting for a slot', { instance: instances[1] }).toBe(3);
  passTimeOf(shared);
  await during(rush);

  await redis.kill();
  await eventually(async () => (await shared.circuit('payments')).store, 60_000, 500).toBe(
    'unreachable',
  );
  await shows('Store').toEqual({ [legend(instances[1])]: 0 });
  await shows('Instances without their store').toEqual({ value: 1 });
}

async function everyQuery({ grafana }: Fleet) {
  for (const { title, expr, legendFormat = '' } of targets) {
    const series = await grafana.range(expr);
    const labels = legendFormat.match(/(?<=\{\{)\w+/g) ?? [];
    expect(series, title).not.toEqual([]);
    for (const { metric, values } of series) {
      expect(Object.keys(metric).sort(), title).toEqual(labels.toSorted());
      expect(
        values.filter(([, value]) => !Number.isFinite(Number(value))),
        title,
      ).toEqual([]);
    }
  }
  // One by one too, since an `or` would hide a selector that finds nothing.
  for (const selector of new Set(targets.flatMap(({ expr }) => selectorsIn(expr)))) {
    expect(await grafana.range(selector), selector).not.toEqual([]);
    for (const name of ['prefix', 'job', 'instance', 'circuit']) {
      expect(
        await grafana.instant(selector, { [name]: 'other' }),
        `${name} in ${selector}`,
      ).toEqual([]);
    }
  }
}

describe.runIf(findProgram('prometheus') && hasRedis)('the Grafana dashboard', () => {
  // One test, since Prometheus takes five seconds to begin scraping.
  it('follows two shops through their trouble, on a real Prometheus', async () => {
    const fleet = await startFleet();
    await atRest(fleet);
    await outageOnOneInstance(fleet);
    await troubleBeganAtLastClosed(fleet);
    await latency(fleet);
    await overloadAndRecovery(fleet);
    await backgroundImport(fleet);
    await rushAndLostStore(fleet);
    await everyQuery(fleet);
  });
});
