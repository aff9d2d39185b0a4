import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { defer, from, lastValueFrom, mergeMap, of, timer } from 'rxjs';
import { expect, it, vi } from 'vitest';
import { boom, outcomeOf } from '../support/circuit.js';
import { OPEN } from '../support/methods.js';
import { provide } from '../support/nest.js';
import { deferred, settle } from '../support/time.js';
import { first } from '../support/ways.js';

async function openClient(answer: (client) => unknown) {
  const fallback = vi.fn(function (this: unknown) {
    if (fallback.mock.calls.length > 50) throw new Error('It calls itself.');
    return answer(this);
  });
  @CircuitBreaker({ name: 'crm', fallback })
  class Crm {
    async find() {
      return 'found';
    }
    async *pages() {
      yield 'page';
    }
    stream() {
      return of('value');
    }
  }
  const { service, registry } = await provide(Crm);
  service.stream();
  registry.get('crm').forceOpen();
  return { service, fallback };
}

it.each<[string, (crm) => unknown, (crm) => Promise<unknown>]>([
  ['at once', (crm) => crm.find(), (crm) => crm.find()],
  ['after an await', (crm) => settle().then(() => crm.find()), (crm) => crm.find()],
  [
    'when it is subscribed to',
    (crm) => timer(1).pipe(mergeMap(() => crm.find())),
    (crm) => lastValueFrom(crm.stream()),
  ],
  [
    'when it is iterated',
    async function* (crm) {
      yield* crm.pages();
    },
    (crm) => first(crm.pages()),
  ],
])("a class's fallback does not answer a call that it makes %s", async (_, answer, call) => {
  const { service, fallback } = await openClient(answer);
  expect(await outcomeOf(call(service))).toMatchObject(OPEN);
  expect(fallback).toHaveBeenCalledOnce();
});

it("nor one that comes back to it through another class's fallback", async () => {
  const ring: any[] = [];
  ring.push(await openClient(() => ring[1].service.find()));
  ring.push(await openClient(() => ring[0].service.find()));
  expect(await outcomeOf(ring[0].service.find())).toMatchObject(OPEN);
  expect(ring.map(({ fallback }) => fallback.mock.calls.length)).toEqual([1, 1]);
});

it('it answers other callers while it runs, and what it leaves behind', async () => {
  const [slow, behind] = [deferred(), deferred()];
  const answers = [
    () => slow.promise,
    (crm) => (setImmediate(() => behind.resolve(crm.find())), 'second'),
    () => 'third',
  ];
  const { service } = await openClient((crm) => answers.shift()!(crm));
  const waiting = service.find();
  expect([await service.find(), await behind.promise]).toEqual(['second', 'third']);
  slow.resolve('first');
  expect(await waiting).toBe('first');
});

it("it answers the calls of its stream's reader", async () => {
  const { service } = await openClient(() => defer(() => from(['spare'])));
  const twice = service.stream().pipe(mergeMap(() => service.stream()));
  expect(await lastValueFrom(twice)).toBe('spare');
});

it('its own error reaches the caller', async () => {
  const { service } = await openClient(() => {
    throw boom;
  });
  await expect(service.find()).rejects.toBe(boom);
});
