import { AsyncLocalStorage } from 'node:async_hooks';
import fc from 'fast-check';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { expect, it } from 'vitest';
import { provide } from '../support/nest.js';
import { settle } from '../support/time.js';
import { classOf, KINDS, type Method, World } from './generated-methods.js';

const tenant = new AsyncLocalStorage<string>();
const sometimes = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });

const { method } = fc.letrec((tie) => ({
  method: fc.record({
    kind: fc.constantFrom(...Object.keys(KINDS)),
    isDeclared: fc.boolean(),
    circuit: fc.constantFrom('a', 'a', 'a', 'b'),
    waitsFirst: fc.boolean(),
    isParallel: fc.boolean(),
    onError: fc.constantFrom('throw', 'throw', 'wrap', 'catch'),
    rejectsInput: fc.constantFrom(false, false, false, false, true),
    reader: fc.constantFrom('early', 'early', 'late', 'twice', 'never'),
    inner: fc.oneof({ maxDepth: 3 }, fc.constant([]), fc.array(tie('method'), { maxLength: 2 })),
  }),
})) as { method: fc.Arbitrary<Method> };

const options = fc.record({
  policy: fc.constantFrom('max-fails', 'max-consecutive-fails', 'failure-rate', 'adaptive'),
  maxFails: fc.integer({ min: 1, max: 3 }),
  halfOpenCalls: fc.integer({ min: 1, max: 2 }),
  timeout: sometimes(fc.constant('1d')),
  rampUp: sometimes(fc.constant('20s')),
  // Room for the widest nest, so that a healthy call is never refused.
  maxConcurrent: sometimes(fc.constant(64)),
});

async function guarded(root: Method, defaults) {
  const world = new World(tenant);
  const type = classOf(root, world, (circuit) => CircuitBreaker(circuit));
  const app = await provide(type, { defaults, circuits: [{ name: 'a' }, { name: 'b' }] });
  return { ...app, world, circuits: app.registry.all() };
}

async function bare(root: Method) {
  const world = new World(tenant);
  return { world, service: new (classOf(root, world))() };
}

const seed = Number(process.env.SEED ?? 20_261_220);
const numRuns = Number(process.env.RUNS ?? 400);

it('generated methods act as undecorated while healthy, and again after an outage', async () => {
  const seen = { opened: 0, nestedProbes: 0 };
  const property = fc.asyncProperty(method, options, fc.nat(4), async (root, defaults, outage) => {
    const [ours, theirs] = [await guarded(root, defaults), await bare(root)];
    const story = ({ world, service }) => world.tell(service, root);
    const expected = await story(theirs);
    for (let call = 0; call < 2; call++) expect(await story(ours)).toEqual(expected);
    for (const circuit of ours.circuits) {
      expect(circuit.snapshot()).toMatchObject({
        state: 'closed',
        calls: { failed: 0, refused: 0 },
      });
    }

    /** By how much the root's circuit counts more failures than the dependency has. */
    const overcountOfOutage = async () => {
      const excess = () =>
        ours.registry.get(root.circuit).snapshot().calls.failed - ours.world.failures;
      const before = excess();
      ours.world.isDown = true;
      for (let call = 0; call < 3 + outage; call++) {
        await story(ours);
        ours.clock.advance(3000);
      }
      return excess() - before;
    };
    const overcount = await overcountOfOutage();
    // With nothing scarce, nesting after an await is known for sure only from the first probe on.
    if (defaults.maxConcurrent) expect(overcount).toBeLessThanOrEqual(0);
    const opened = ours.circuits.filter(({ state }) => state !== 'closed');
    seen.opened += opened.length;
    if (opened.length > 0 && root.inner.length > 0) seen.nestedProbes++;

    ours.world.isDown = false;
    for (let call = 0; call < 8; call++) {
      ours.clock.advance(20_000);
      await story(ours);
    }
    // A caller's mistake proves nothing, so only a nest without one must close its circuits.
    if (!JSON.stringify(root).includes('"rejectsInput":true')) {
      expect(await story(ours)).toEqual(expected);
      expect(ours.circuits.map(({ state }) => state)).toEqual(['closed', 'closed']);
    }
    if (opened.some(({ name }) => name === root.circuit)) {
      expect(await overcountOfOutage()).toBeLessThanOrEqual(0);
    }
    await settle();
    await ours.module.close();
  });
  await fc.assert(property, { seed, numRuns });
  // The runs must reach outages and nested probes, or they prove little.
  expect(seen.opened).toBeGreaterThan(numRuns / 4);
  expect(seen.nestedProbes).toBeGreaterThan(numRuns / 10);
}, 600_000);
