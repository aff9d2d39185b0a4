import { describe, expect, it, vi } from 'vitest';
import { CircuitHandle } from '../../lib/calls/circuit-handle.js';
import { WaitGraph } from '../../lib/circuit/admission/wait-graph.js';
import { Nesting } from '../../lib/circuit/nesting/nesting.js';
import { Scope } from '../../lib/circuit/nesting/scope.js';
import { Permit } from '../../lib/circuit/permit.js';
import { boom, circuitWith, drive, halfOpenCircuit } from '../support/circuit.js';
import { settle } from '../support/time.js';

const breakerOf = (circuit) => CircuitHandle.insideOf(circuit, 'a test').breaker;

it('takes only its own circuits for circuits', () => {
  const { circuit } = circuitWith();
  expect(CircuitHandle.insideOf(circuit.for('a'), 'guard').key).toBe('a');
  expect(() => CircuitHandle.insideOf('pay', 'guard')).toThrow('guard: the circuit is "pay"');
});

describe('the keys in trouble', () => {
  it('are the open ones and then the limited ones, up to a number', async () => {
    const { circuit } = circuitWith({ policy: 'adaptive' });
    const breaker = breakerOf(circuit);
    for (const key of ['well', 'limited', 'also limited']) await drive(circuit.for(key)).succeed();
    for (const key of ['open', 'also open']) circuit.for(key).forceOpen();
    for (const key of ['limited', 'also limited']) {
      breaker.machine(key).recover('');
      for (let call = 0; call < 3; call++) drive(circuit.for(key)).start();
    }
    const troubled = (most) => breaker.keys!.troubled(most).map(({ key }) => key);
    expect([troubled(1), troubled(3)]).toEqual([['open'], ['open', 'also open', 'limited']]);
    expect(troubled(9)).toHaveLength(4);
    expect([circuit.snapshot().limitedKeys, circuit.for('well').snapshot().limitedKeys]).toEqual([
      2,
      undefined,
    ]);
    circuit.for('limited').reset();
    expect(circuit.snapshot().limitedKeys).toBe(1);
    expect([breaker.keys!.peek('well')?.key, breaker.keys!.peek('none')]).toEqual([
      'well',
      undefined,
    ]);
  });
});

describe('the fleet', () => {
  async function linked(options = {}) {
    const story = await halfOpenCircuit(options);
    const link = {
      probeChanged: vi.fn(),
      probeLimit: () => 1,
      opening: vi.fn(),
      halfOpened: vi.fn(),
    };
    breakerOf(story.circuit).root.useLink(link as any);
    return { ...story, link };
  }

  it('hears of each probe that starts, is wanted, outlasts its lease or settles', async () => {
    const { link, start, clock } = await linked({ probeLease: 100 });
    start();
    start();
    clock.advance(100);
    await start().fail(Object.assign(new Error('not found'), { status: 404 }));
    const heard = link.probeChanged.mock.calls.flat();
    expect(heard).toEqual(['started', 'wanted', 'expired', 'started', 'settled']);
  });

  it('hears of an opening, and of no probe that is only a guest or is of an earlier time', async () => {
    const { link, circuit, fail } = await linked();
    const { root } = breakerOf(circuit);
    root.release(new Permit(root, root.phase, 'guest'));
    root.release(new Permit(root, { ...root.phase }, 'probe'));
    expect(link.probeChanged).not.toHaveBeenCalled();
    await fail();
    expect(link.opening).toHaveBeenCalledExactlyOnceWith(boom);
  });

  it('starts the ramp-up from when it recovered', () => {
    const { circuit } = circuitWith({ rampUp: '10s' });
    breakerOf(circuit).root.recover('', 9000);
    expect(circuit.snapshot().rampUpPercent).toBeGreaterThan(70);
  });
});

describe('a call with no async context', () => {
  const machine: any = {};
  const [outer, inner, other] = [{ running: 0 }, { running: 0 }, { running: 0 }];
  function afterFailure(before?: (nesting: Nesting) => void) {
    const nesting = new Nesting();
    nesting.noteStart(inner);
    inner.running = 0;
    before?.(nesting);
    nesting.noteFailure(inner, machine, boom);
    return nesting;
  }

  it('passes on only that very failure, of another method that started last', () => {
    expect(afterFailure().followsFailure(outer, machine, boom)).toBe(true);
    expect(afterFailure().followsFailure(outer, machine, new Error())).toBe(false);
    expect(afterFailure().followsFailure(inner, machine, boom)).toBe(false);
    const overtaken = afterFailure((nesting) => nesting.noteStart(other));
    expect([overtaken.followsFailure(outer, machine, boom), overtaken.wanted]).toEqual([false, 0]);
  });

  it('hears of no failure from an earlier turn', async () => {
    const nesting = afterFailure();
    await settle();
    expect(nesting.lastFailure).toBeUndefined();
  });
});

describe('the calls around a call', () => {
  function scopes() {
    const { circuit } = circuitWith();
    const breaker = breakerOf(circuit);
    const open = (outer?: Scope, machine = breaker.root) => {
      const permit = new Permit(machine, machine.phase, 'free');
      return new Scope(permit).open(permit, outer);
    };
    return { circuit, breaker, open };
  }

  it('lose their context when their own key lets every call pass, and no others do', () => {
    const { breaker, open } = scopes();
    const [own, others] = [open(), open(undefined, breaker.machine('key'))];
    breaker.nesting.noteFreePass(breaker.root);
    expect([own.isOpen, others.isOpen]).toEqual([false, true]);
    others.close();
  });

  it('are those still running, and give no pass that any caller would not get', () => {
    const { open } = scopes();
    const outer = open();
    const inner = outer.inside(() => open(outer), undefined);
    outer.close();
    expect(inner.inside(() => Scope.allCurrent(), undefined)).toEqual([inner]);
    expect(inner.pass).toBeUndefined();
    inner.close();
  });

  it('give the policy their inner successes ten at a time', () => {
    const { breaker, open } = scopes();
    const credit = vi.spyOn(breaker.root, 'credit');
    const outer = open();
    const credited = Array.from({ length: 10 }, () => {
      const inner = open(outer);
      inner.close();
      inner.settle('succeeded', false, undefined);
      return credit.mock.calls.length;
    });
    expect(credited.slice(8)).toEqual([0, 10]);
    outer.close();
  });

  it('do not include a stream that is subscribed to by its own work', () => {
    const { breaker, open } = scopes();
    const stream = open();
    const work = stream.inside(() => open(stream), undefined);
    stream.suspend();
    work.inside(() => stream.open(new Permit(breaker.root, undefined, 'free'), work), undefined);
    expect([stream.enclosing, work.repeats('succeeded')]).toEqual([undefined, false]);
    for (const scope of [stream, work]) scope.close();
  });
});

it('forgets a wait between two queues once it is over', () => {
  const [first, second] = [new WaitGraph(), new WaitGraph()];
  first.noteWait(second, 1);
  expect(first.leadsTo([second])).toBe(true);
  first.noteWait(second, -1);
  expect(first.leadsTo([second])).toBe(false);
});

it('shares one timer among equal timeouts, and keeps none that is idle', () => {
  const breaker = breakerOf(circuitWith().circuit);
  const [idle, busy] = [breaker.deadlinesFor(1, true), breaker.deadlinesFor(1, true)];
  expect(idle).toBe(busy);
  const used = breaker.deadlinesFor(2, true);
  used.add({ deadline: 2, expire: vi.fn(), previous: undefined, next: undefined });
  expect(breaker.deadlinesFor(1, true)).not.toBe(idle);
  expect(breaker.deadlinesFor(2, true)).toBe(used);
});
