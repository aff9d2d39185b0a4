import { NotFoundException } from '@nestjs/common';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';
import { RedisCircuitStore } from 'nestjs-circuit-breaker/redis';
import { BehaviorSubject } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { boom, drive, outcomeOf } from '../support/circuit.js';
import { clientOf, eventually, hasRedis, join, redisServer } from '../support/fleet.js';
import { serve } from '../support/nest.js';
import { overload, trafficOn } from '../support/traffic.js';
import { firstFrame } from './frames.js';
import { watch } from './watch.js';

const courseOf = ({ periods }) => periods.map(({ condition }) => condition);

describe("a circuit's condition", () => {
  it('is down through failed and hanging probes, with one time and one first cause', async () => {
    const { fail, start, pass, view, frame, clock } = await watch({ maxFails: 2 });
    pass(3);
    await fail(1, new Error('GET https://ann:hunter2@a.example was reset'));
    await fail();
    const since = clock.now();
    const text = 'GET https://***@a.example was reset (2 failures, last: boom)';
    const down = { condition: 'down', since, firstCause: { at: since, text } };
    expect(await view()).toMatchObject(down);
    for (let probe = 0; probe < 50; probe++) {
      pass(5);
      await fail(1, new Error('still'));
    }
    pass(5);
    start();
    pass(3);
    const { circuits, incidents } = await frame();
    expect(circuits).toMatchObject([{ ...down, state: 'half-open' }]);
    expect(incidents).toEqual([
      {
        name: 'pay',
        cause: text,
        periods: [{ condition: 'down', since }],
        openings: 1,
        failedProbes: 50,
        latestError: 'still',
      },
    ]);
  });

  it('is recovering from a successful probe to the end of the ramp-up', async () => {
    const { fail, succeed, pass, view, clock } = await watch({
      maxFails: 1,
      halfOpenCalls: 2,
      rampUp: '20s',
    });
    await fail();
    pass(5);
    await succeed();
    const recovering = { condition: 'recovering', since: clock.now() };
    expect(await view()).toMatchObject({ ...recovering, state: 'half-open' });
    await succeed();
    pass(19);
    expect(await view()).toMatchObject({ ...recovering, state: 'closed' });
    pass(1);
    const healthy = await view();
    expect([healthy.condition, healthy.since, healthy.firstCause]).toEqual([
      'healthy',
      clock.now(),
      undefined,
    ]);
  });

  it('keeps its time when it opens again at once, and its incident for half a minute', async () => {
    const { fail, succeed, pass, view, frame, clock } = await watch({ maxFails: 1 });
    const closeFor = async (seconds) => {
      pass(5);
      await succeed();
      pass(seconds);
    };
    await fail();
    const since = clock.now();
    await closeFor(2);
    expect((await view()).condition).toBe('recovering');
    await fail();
    expect(await view()).toMatchObject({ condition: 'down', since });
    await closeFor(30);
    await fail();
    expect(await view()).toMatchObject({ since: clock.now(), firstCause: { at: since } });
    await closeFor(45);
    await fail(1, new Error('anew'));
    expect((await frame()).incidents).toMatchObject([
      { cause: '1 failure, last: anew', openings: 1 },
      { cause: '1 failure, last: boom', openings: 3 },
    ]);
  });

  it('has one incident from limiting through an opening and back', async () => {
    const { circuit, clock, pass, view, frame } = await watch({
      policy: 'adaptive',
      timeout: '1s',
      openInterval: '1s',
    });
    const { load, down, healthy } = trafficOn(clock);
    await overload(circuit, clock);
    expect(await view()).toMatchObject({ state: 'closed', condition: 'limiting' });
    await load(circuit, down, 3);
    expect((await view()).condition).toBe('down');
    await load(circuit, healthy, 3);
    pass(60);
    const { incidents } = await frame();
    expect(incidents).toMatchObject([{ cause: expect.stringMatching(/^calls are queueing/) }]);
    expect(courseOf(incidents[0]).join()).toMatch(/^limiting,down,.*healthy$/);
  });

  it.each([5, 20])('does not call a hang a queue, at %i calls a second', async (rate) => {
    const { circuit, clock, frame } = await watch({ policy: 'adaptive', timeout: '1s' });
    const { load, hung, after } = trafficOn(clock);
    await load(circuit, () => after(50), 3, rate);
    await load(circuit, hung, 15, rate);
    const { incidents } = await frame();
    expect(incidents).toMatchObject([{ cause: 'calls get no answer (CIRCUIT_TIMEOUT)' }]);
    expect(courseOf(incidents[0])).toEqual(['limiting', 'down']);
  });

  it('is degraded from the second in which a closed circuit began to fail, until few calls do', async () => {
    const { fail, succeed, pass, view, clock } = await watch({ maxFails: 1000 });
    const run = async (seconds, failures) => {
      for (let second = 0; second < seconds; second++) {
        await succeed(10 - failures);
        await fail(failures);
        pass(1);
      }
      return view();
    };
    expect((await run(10, 1)).condition).toBe('healthy');
    const since = clock.now();
    expect(await run(5, 6)).toMatchObject({
      state: 'closed',
      condition: 'degraded',
      since,
      firstCause: { text: 'boom' },
    });
    expect((await run(10, 1)).condition).toBe('degraded');
    expect((await run(3, 0)).condition).toBe('healthy');
  });

  it('is degraded when rare calls all fail', async () => {
    const { fail, pass, view } = await watch({ maxFails: 1000 });
    const conditions: string[] = [];
    for (let call = 0; call < 3; call++) {
      await fail();
      pass(60);
      conditions.push((await view()).condition);
    }
    expect(conditions).toEqual(['healthy', 'healthy', 'degraded']);
  });

  it('is degraded from when calls began to hang, until one is answered', async () => {
    const { succeed, start, pass, view, clock } = await watch();
    await succeed();
    pass(5);
    const since = clock.now();
    const calls = [start(), start(), start()];
    pass(9);
    expect(await view()).toMatchObject({ condition: 'healthy', inFlight: 3 });
    pass(1);
    expect(await view()).toMatchObject({
      condition: 'degraded',
      since,
      hanging: 3,
      firstCause: { text: 'calls get no answer' },
    });
    await calls[0].succeed();
    start();
    pass(1);
    expect((await view()).condition).toBe('healthy');
  });

  it('is healthy while calls are as slow as they were, however long ago', async () => {
    const { start, pass, view } = await watch();
    const first = start();
    pass(30);
    await first.succeed();
    pass(400);
    for (let call = 0; call < 3; call++) start();
    pass(59);
    expect((await view()).condition).toBe('healthy');
    pass(1);
    expect((await view()).condition).toBe('degraded');
  });

  it('is healthy while its first calls are within their timeout', async () => {
    const { start, pass, view } = await watch({ timeout: '1m' });
    for (let call = 0; call < 3; call++) start();
    pass(59);
    expect((await view()).condition).toBe('healthy');
  });

  it('takes no open stream for a call that hangs, and no ended one for an answer', async () => {
    const { circuit, start, pass, view } = await watch();
    const streams = [1, 2, 3].map(() => circuit.observe(() => new BehaviorSubject(1)).subscribe());
    pass(60);
    expect(await view()).toMatchObject({ condition: 'healthy', inFlight: 3 });
    for (const stream of streams) stream.unsubscribe();
    pass(1);
    for (let call = 0; call < 3; call++) start();
    pass(10);
    expect(await view()).toMatchObject({ condition: 'degraded', hanging: 3 });
  });

  it('has the latest error beside the first, and of a healthy circuit for ten seconds', async () => {
    const { fail, pass, view, frame } = await watch({ maxFails: 1000 });
    await fail(1, new Error('rare'));
    pass(10);
    expect(await view()).toMatchObject({ condition: 'healthy', latestError: 'rare' });
    pass(1);
    expect(await view()).not.toHaveProperty('latestError');
    for (const message of ['rare', 'disk full']) {
      await fail(3, new Error(message));
      pass(20);
    }
    expect(await frame()).toMatchObject({
      circuits: [{ condition: 'degraded', firstCause: { text: 'rare' }, latestError: 'disk full' }],
      incidents: [{ cause: 'rare', latestError: 'disk full' }],
    });
  });

  it('dates no trouble back into the time when it was forced', async () => {
    const { circuit, fail, pass, view, clock } = await watch({ maxFails: 1000 });
    circuit.forceClosed();
    await view();
    for (let second = 0; second < 15; second++) {
      await fail(5);
      pass(1);
    }
    circuit.reset();
    expect(await view()).toMatchObject({ condition: 'degraded', since: clock.now() });
  });

  it('is healthy whatever is ignored', async () => {
    const { fail, pass, frame } = await watch();
    await fail(30, new NotFoundException());
    pass(1);
    expect(await frame()).toMatchObject({
      circuits: [{ condition: 'healthy', calls: { ignored: 30 }, recent: { failedPercent: 0 } }],
      incidents: [],
    });
  });

  it('is healthy when calls nest, and counts each nest once', async () => {
    const { circuit, pass, view } = await watch({ maxConcurrent: 1 });
    for (let call = 0; call < 5; call++) await circuit.execute(() => circuit.execute(() => 'ok'));
    pass(1);
    expect(await view()).toMatchObject({
      condition: 'healthy',
      inFlight: 0,
      recent: { perSecond: 5, failedPercent: 0, refusedPercent: 0 },
    });
  });

  it("is recovering for as long as a key's ramp-up refuses calls", async () => {
    const { circuit, pass, view } = await watch({ maxFails: 1, rampUp: '40s' });
    const eu = drive(circuit.for('eu'));
    const run = async (seconds) => {
      for (let second = 0; second < seconds; second++) {
        await eu.succeed(5);
        pass(1);
      }
      return (await view()).condition;
    };
    await eu.fail();
    expect([await run(30), await run(30)]).toEqual(['recovering', 'healthy']);
  });

  it('is limiting while maxConcurrent refuses calls', async () => {
    const { start, pass, view } = await watch({ maxConcurrent: 1 });
    start();
    await start().result;
    pass(1);
    expect(await view()).toMatchObject({
      condition: 'limiting',
      firstCause: { text: expect.stringContaining('CIRCUIT_BUSY') },
    });
    pass(10);
    expect((await view()).condition).toBe('healthy');
  });

  it('tells the two forces apart, is healthy once reset, and blames no operator for what follows', async () => {
    const { circuit, fail, pass, view, frame } = await watch({ maxFails: 1 });
    for (const [action, condition] of [
      ['forceClosed', 'forced-closed'],
      ['forceOpen', 'forced-open'],
    ]) {
      circuit[action]();
      await fail(5);
      pass(1);
      expect((await view()).condition).toBe(condition);
    }
    circuit.reset();
    pass(2);
    expect((await view()).condition).toBe('healthy');
    await fail();
    const { incidents } = await frame();
    expect(incidents[0].cause).toBe('1 failure, last: boom');
    expect(incidents.map(courseOf)).toEqual([
      ['down'],
      ['forced-closed', 'forced-open', 'healthy'],
    ]);
  });

  it('is degraded while some keys are down and down when all are, each with its own time', async () => {
    const { circuit, clock, pass, view } = await watch({ maxFails: 1 });
    const [eu, us] = ['eu', 'us'].map((key) => drive(circuit.for(key)));
    await us.succeed();
    await eu.fail(1, new Error('first'));
    const since = clock.now();
    pass(5);
    await eu.fail();
    expect(await view()).toMatchObject({
      condition: 'degraded',
      firstCause: { at: since, text: 'key “eu”: 1 failure, last: first' },
    });
    await us.fail();
    expect(await view()).toMatchObject({
      condition: 'down',
      openKeys: [
        { key: 'eu', condition: 'down', since, firstCause: { text: '1 failure, last: first' } },
        { key: 'us', condition: 'down', since: clock.now() },
      ],
    });
  });

  describe.runIf(hasRedis)('on an idle instance of a fleet', () => {
    const ELSEWHERE = expect.stringMatching(/boom \(no call had failed on this instance\)$/);

    async function startFleet() {
      const server = await redisServer();
      const store = new RedisCircuitStore(clientOf(server), { prefix: 'circuit-breaker' });
      const imports = [CircuitBreakerDashboardModule.register({ public: true })];
      const root = { store, scheduler: undefined, circuits: [{ name: 'pay' }] };
      const { url } = await serve('express', { imports }, root);
      return {
        other: await join(server, { maxFails: 1, openInterval: '1h' }),
        view: async () => (await firstFrame(`${url}/circuits`)).circuits[0],
      };
    }

    it("is down when the fleet opens it, with the other instance's error", async () => {
      const { other, view } = await startFleet();
      await other.fail();
      await eventually(view).toMatchObject({ condition: 'down', firstCause: { text: ELSEWHERE } });
    });

    it('is only degraded when the one key that it has heard of is down', async () => {
      const { other, view } = await startFleet();
      await drive(other.circuit.for('eu')).fail();
      await eventually(view).toMatchObject({
        condition: 'degraded',
        firstCause: { text: ELSEWHERE },
      });
    });
  });
});

describe('the incidents', () => {
  it('stay small through a storm of keys and an hour of flapping', async () => {
    const { circuit, fail, succeed, pass, frame } = await watch({ maxFails: 1, maxKeys: 50 });
    for (let key = 0; key < 300; key++) await drive(circuit.for(`${key}`.padEnd(1000))).fail();
    circuit.reset();
    for (let flap = 0; flap < 120; flap++) {
      await fail();
      pass(5);
      await succeed();
      pass(25);
    }
    const { incidents } = await frame();
    expect(incidents).toMatchObject([
      { openings: 420, keys: { length: 5 }, periods: { length: 8 } },
    ]);
    expect(JSON.stringify(incidents).length).toBeLessThan(1500);
  });

  it('keep one that goes on, however many others come and go', async () => {
    class Mail {
      @CircuitBreaker({ name: 'mail', maxFails: 1 })
      send() {
        return Promise.reject(boom);
      }
    }
    const { fail, clock, frame, module, registry } = await watch({ maxFails: 1 }, [Mail]);
    await fail();
    for (let incident = 0; incident < 40; incident++) {
      await outcomeOf(module.get(Mail).send());
      registry.get('mail').reset();
      clock.advance(30_000);
    }
    expect((await frame()).incidents.map(({ name }) => name)).toEqual([
      ...Array(29).fill('mail'),
      'pay',
    ]);
  });
});
