import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Policy } from 'nestjs-circuit-breaker';
import { expect, it } from 'vitest';
import { chance } from '../bench/scenarios/chance.js';
import { boom } from '../support/circuit.js';
import { application } from '../support/nest.js';
import { Clock, deferred, settle } from '../support/time.js';
import { trafficOn } from '../support/traffic.js';
import { Invariants } from './model-adaptive.js';
import { assertProperty, between, nextTimer, sometimes } from './model-runs.js';

const seed = Number(process.env.SEED ?? 20_261_224);
const numRuns = Number(process.env.RUNS ?? 50);

/** Far more than the manual gives a recovery, so that it bounds any algorithm. */
const RECOVERY_MS = 600_000;

const rarely = (arbitrary) => fc.oneof({ weight: 3, arbitrary: fc.constant(undefined) }, arbitrary);
const timeout = fc.constantFrom(200, 500, 1000, false);

const options = fc
  .record({
    timeout,
    halfOpenCalls: between(1, 3),
    openInterval: sometimes(between(20, 500)),
    probeLease: sometimes(between(20, 500)),
    slowCallDuration: rarely(between(100, 400)),
    rampUp: rarely(between(100, 1000)),
    maxConcurrent: rarely(between(2, 8)),
    maxQueued: fc.constantFrom(0, 1, 3, 6),
  })
  .map((all) => ({
    ...all,
    policy: Policy.Adaptive,
    maxQueued: all.maxConcurrent ? all.maxQueued : 0,
  }));

const action = fc.oneof(
  fc.record({ control: fc.constantFrom('forceOpen', 'forceClosed') }),
  fc.constant({ control: 'reset' }),
  fc.record({ otherPolicyFor: between(1, 1000) }),
  fc.record({ timeout }),
);

const spell = fc.record({
  dependency: fc.constantFrom(
    ...['healthy', 'healthy', 'down', 'down', 'hung', 'hung', 'queue', 'queue'],
    ...['throttled', 'flaky', 'mistaken'],
  ),
  ticks: between(5, 40),
  gap: fc.constantFrom(5, 20, 20, 50, 250),
  atOnce: fc.constantFrom(1, 1, 1, 3),
  nesting: rarely(fc.constantFrom('at once', 'after an await')),
  // By chance alone, few actions would meet a limit.
  onceLimited: sometimes(action),
});

const step = fc.tuple(
  fc.oneof(
    { weight: 16, arbitrary: spell },
    { weight: 2, arbitrary: action },
    fc.record({ pause: between(1, 8000) }),
    fc.record({ endHangs: fc.constantFrom('resolve', 'reject') }),
  ),
  // Most steps go to the same one of the circuit and its key, so that trouble builds up there.
  fc.constantFrom(0, 0, 0, 0, 0, 1),
);

const OVERLOAD = { dependency: 'throttled', ticks: 30, gap: 20, atOnce: 1 };

const CASES = [
  ...['latency', 'errors', 'recovery'].map((cause) => `limited for ${cause}`),
  ...['closed to open', 'open to half-open', 'half-open to open', 'half-open to closed'],
  ...['open', 'half-open'].map((state) => `refused while ${state}`),
  ...['a force', 'a reset', 'configure', 'another policy', 'the end'].map(
    (action) => `${action} under a limit`,
  ),
  'back to the adaptive policy',
  'a limited key',
  'an inner call passed a limit',
  'an inner call passed with a probe',
  'had its turn in the queue',
  'timed out',
];

/** On a clock of their own, so that every timer on the circuit's clock is the circuit's. */
function dependenciesOn(clock: Clock) {
  const traffic = trafficOn(clock);
  const hangs: ReturnType<typeof deferred>[] = [];
  const kinds = {
    healthy: traffic.healthy,
    down: traffic.down,
    queue: traffic.queue(20),
    throttled: traffic.throttled(15),
    flaky: traffic.flaky(3),
    mistaken: () => traffic.after(5, { status: 400 }),
    hung: () => hangs[hangs.push(deferred()) - 1].promise,
  };
  return {
    work({ dependency, nesting }: { dependency: string; nesting?: string }) {
      const ask = kinds[dependency];
      if (nesting === undefined) return ask;
      return (inner) =>
        nesting === 'at once' ? inner(ask) : traffic.after(2).then(() => inner(ask));
    },
    endHangs(how) {
      for (const hang of hangs.splice(0)) hang[how](how === 'resolve' ? 'ok' : boom);
    },
  };
}

/** A circuit, a key with troubles of its own, and a key whose dependency is always healthy. */
async function scene(chosen, isWatched: boolean, seen: Set<string>) {
  const options = { ...chosen };
  const circuits = [{ name: 'pay', ...chosen }];
  const { module, registry, clock } = await application({}, { circuits });
  const circuit = registry.get('pay');
  const outside = new Clock();
  const dependencies = dependenciesOn(outside);
  const all = [circuit, circuit.for('troubled'), circuit.for('well')].map(
    (each) => new Invariants(each, clock, options, seen),
  );
  const [root, troubled, well] = all;
  const concerning = ({ key }: { key?: string }) => (key ? { troubled, well }[key]! : root);
  let adaptiveAgainAt = Infinity;
  let events = 0;
  registry.stateChanges$.subscribe((event) => concerning(event).hearOfState(event));
  registry.limitChanges$!.subscribe((event) => concerning(event).hearOfLimit(event));
  // Calls take another path while somebody listens to this.
  if (isWatched) {
    registry.events$.subscribe(({ type }) => (events += Number(/call|refusal/.test(type))));
  }

  function check() {
    troubled.check();
    well.check();
    root.check([troubled, well]);
    if (troubled.limit) seen.add('a limited key');
    if (isWatched) {
      assert.equal(events, root.answers + troubled.answers + well.answers, 'a call has one event');
    }
    assert(well.isForced || (well.state === 'closed' && !well.limit), 'health brings no limit');
  }

  /** Promises run between one instant's timers and the next's, as they would in real time. */
  async function pass(milliseconds) {
    await settle();
    for (const end = clock.now() + milliseconds; clock.now() < end; await settle()) {
      const wait = Math.min(end, nextTimer(clock), nextTimer(outside)) - clock.now();
      clock.advance(wait);
      outside.advance(wait);
    }
    check();
    if (clock.now() < adaptiveAgainAt) return;
    adaptiveAgainAt = Infinity;
    configure({ policy: Policy.Adaptive });
  }

  async function offer(target: Invariants, { ticks, gap, atOnce, onceLimited, ...call }: any) {
    const work = dependencies.work(call);
    for (let tick = 0; tick < ticks; tick++) {
      for (let count = 0; count < atOnce; count++) void target.call(work);
      if (tick % 4 === 0 && !well.isForced) callWell();
      await pass(gap);
      if (!onceLimited || !target.limit) continue;
      await take(onceLimited, target);
      onceLimited = undefined;
    }
  }

  function callWell() {
    const hasRoom = well.pending.size < (options.maxConcurrent ?? Infinity);
    let hasRun = false;
    void well.call(() => ((hasRun = true), dependencies.work({ dependency: 'healthy' })()));
    assert(!hasRoom || hasRun, 'a healthy history refuses nothing');
  }

  function control(target: Invariants, action: string) {
    const moved = target === root ? all : root.isForced ? [] : [target];
    const checks = moved.map((each) => each.order(action));
    target.circuit[action]();
    for (const each of checks) each();
  }

  function configure(changes) {
    const before = all.map(({ state, limit }) => ({ state, limit }));
    if (root.limit ?? troubled.limit) {
      seen.add(`${changes.policy ? 'another policy' : 'configure'} under a limit`);
    }
    if (changes.policy === Policy.Adaptive) seen.add('back to the adaptive policy');
    Object.assign(options, changes);
    circuit.configure(changes);
    all.forEach(({ state, limit }, index) => {
      assert.equal(state, before[index].state, 'configure() keeps the state');
      const kept = changes.policy ? undefined : before[index].limit;
      assert.equal(limit, kept, 'configure() keeps a limit unless the policy changes');
    });
  }

  async function take(step, target: Invariants) {
    if (step.dependency) await offer(target, step);
    else if (step.control) control(target, step.control);
    else if (step.endHangs) dependencies.endHangs(step.endHangs);
    else if (step.otherPolicyFor) {
      configure({ policy: Policy.MaxFails });
      adaptiveAgainAt = clock.now() + step.otherPolicyFor;
    } else if ('timeout' in step) configure({ timeout: step.timeout });
    await pass(step.pause ?? 0);
  }

  /** The dependency is well again. Every call must come to pass, and then all must fall quiet. */
  async function recover() {
    const targets = [root, troubled];
    for (const target of targets) if (target.isForced) control(target, 'reset');
    const healthy = dependencies.work({ dependency: 'healthy' });
    const start = clock.now();
    for (const target of targets) {
      for (let passed = 0; passed < 30;) {
        assert(clock.now() - start < RECOVERY_MS, 'a dependency that is back gets every call');
        const { refused } = target.totals;
        dependencies.endHangs('reject');
        void target.call(healthy);
        await pass(200);
        const isFree = target.state === 'closed' && !target.limit && target.pending.size === 0;
        passed = isFree && target.totals.refused === refused ? passed + 1 : 0;
      }
    }
    await pass(RECOVERY_MS);
    assert.equal(well.pending.size, 0, 'every call is answered');
    assert.equal(clock.timers, 0, 'an idle circuit has no timer');
  }

  async function close() {
    if (root.limit ?? troubled.limit) seen.add('the end under a limit');
    await module.close();
    assert.equal(clock.timers, 0, 'a closed application has no timer');
    // Calls that stay open would keep async context on, and slow the runs that follow.
    dependencies.endHangs('resolve');
    for (await settle(); outside.timers > 0; await settle()) outside.advance(RECOVERY_MS);
  }

  return { targets: [root, troubled], take, recover, close };
}

it('keeps the promises of the adaptive policy on random interleavings', async () => {
  const seen = new Set<string>();
  const property = fc.asyncProperty(
    options,
    fc.record({ isWatched: fc.boolean(), isKeyed: fc.boolean(), recovers: fc.boolean() }),
    fc.array(step, { minLength: 1, maxLength: 12, size: 'max' }),
    async (chosen, { isWatched, isKeyed, recovers }, steps) => {
      // Each run has the same jitter, so that a failure can be shrunk and replayed.
      Math.random = chance(seed).next;
      const { targets, take, recover, close } = await scene(chosen, isWatched, seen);
      if (isKeyed) targets.reverse();
      for (const [each, target] of steps) await take(each, targets[target]);
      await (recovers ? recover() : take(OVERLOAD, targets[1]));
      await close();
    },
  );
  await assertProperty(property, { seed, numRuns, plugins: [fc.unbiased()] });
  // The runs must reach every case, or they prove little.
  expect(CASES.filter((name) => !seen.has(name))).toEqual([]);
});
