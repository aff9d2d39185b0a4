import { describe, expect, it, vi } from 'vitest';
import { CircuitHandle } from '../../lib/calls/circuit-handle.js';
import { Context } from '../../lib/calls/context.js';
import { Nesting } from '../../lib/calls/nesting/nesting.js';
import { Queue } from '../../lib/circuit/bulkhead/queue.js';
import { SlotCount } from '../../lib/circuit/bulkhead/slot.js';
import { permitOf } from '../../lib/circuit/phase.js';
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
    const { circuit, clock } = circuitWith({ policy: 'adaptive' });
    const breaker = breakerOf(circuit);
    for (const key of ['well', 'limited', 'also limited']) await drive(circuit.for(key)).succeed();
    for (const key of ['open', 'also open']) circuit.for(key).forceOpen();
    for (const key of ['limited', 'also limited']) breaker.partition(key).machine.open(1000, '');
    clock.advance(1000);
    for (const key of ['limited', 'also limited']) {
      breaker.partition(key).machine.recover('');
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
    breakerOf(story.circuit).root.machine.observer = link as any;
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
    const { machine } = breakerOf(circuit).root;
    machine.release(permitOf(machine.phase, 'guest'));
    machine.release(permitOf({ ...machine.phase }, 'probe'));
    expect(link.probeChanged).not.toHaveBeenCalled();
    await fail();
    expect(link.opening).toHaveBeenCalledExactlyOnceWith(boom);
  });

  it('starts the ramp-up from when it recovered', () => {
    const { circuit } = circuitWith({ rampUp: '10s' });
    breakerOf(circuit).root.machine.recover('', 9000);
    expect(circuit.snapshot().rampUpPercent).toBeGreaterThan(70);
  });
});

describe('a call that is not traced', () => {
  const partition: any = {};
  const [outer, inner, other] = [{ inFlight: 0 }, { inFlight: 0 }, { inFlight: 0 }];
  function afterFailure(before?: (nesting: Nesting) => void) {
    const nesting = new Nesting({} as any);
    nesting.noteStart(inner);
    inner.inFlight = 0;
    before?.(nesting);
    nesting.noteFailure(inner, partition, boom);
    return nesting;
  }

  it('passes on only that very failure, of another method that started last', () => {
    expect(afterFailure().followsFailure(outer, partition, boom)).toBe(true);
    expect(afterFailure().followsFailure(outer, partition, new Error())).toBe(false);
    expect(afterFailure().followsFailure(inner, partition, boom)).toBe(false);
    const overtaken = afterFailure((nesting) => nesting.noteStart(other));
    expect([overtaken.followsFailure(outer, partition, boom), overtaken.callsToTrace]).toEqual([
      false,
      0,
    ]);
  });

  it('hears of no failure from an earlier turn', async () => {
    const nesting = afterFailure();
    await settle();
    expect(nesting.lastFailure).toBeUndefined();
  });
});

describe('the calls around a call', () => {
  function nest() {
    const breaker = breakerOf(circuitWith().circuit);
    const nesting = Nesting.of(breaker);
    const join = (outer?: Context, partition = breaker.root, context = new Context()) => {
      // For this call alone.
      nesting.callsToTrace ||= 1;
      const permit = permitOf(partition.machine.phase, 'free');
      nesting.join(context, partition, permit, outer, nesting.outerOf(outer, partition));
      return context;
    };
    return { breaker, nesting, join, leave: (context) => nesting.leave(context, 'ended') };
  }

  it('lose their context when their own key lets every call pass, and no others do', () => {
    const { breaker, nesting, join, leave } = nest();
    const [own, others] = [join(), join(undefined, breaker.partition('key'))];
    nesting.allPass(breaker.root);
    expect([own.isOpen, others.isOpen]).toEqual([false, true]);
    leave(others);
  });

  it('are those still in flight, and give no pass that any caller would not get', () => {
    const { join, leave } = nest();
    const outer = join();
    const inner = join(outer);
    leave(outer);
    const current = inner.inside(() => Context.current(), undefined);
    expect([current === inner, inner.find((each) => each !== inner)]).toEqual([true, undefined]);
    expect(inner.scope!.pass).toBeUndefined();
    leave(inner);
  });

  it('give the policy their inner successes ten at a time', () => {
    const { breaker, join, leave } = nest();
    const credit = vi.spyOn(breaker.root, 'credit');
    const outer = join();
    const credited = Array.from({ length: 10 }, () => {
      const inner = join(outer);
      leave(inner);
      inner.scope!.settle('succeeded', false, undefined);
      return credit.mock.calls.length;
    });
    expect(credited.slice(8)).toEqual([0, 10]);
    leave(outer);
  });

  it('do not include a stream that is subscribed to by its own work', () => {
    const { breaker, nesting, join, leave } = nest();
    const stream = join();
    const work = join(stream);
    nesting.leave(stream, 'suspended');
    join(work, breaker.root, stream);
    expect([stream.parent, work.scope!.repeats('succeeded')]).toEqual([undefined, false]);
    [stream, work].forEach(leave);
  });
});

it('forgets a wait between two queues once it is over', () => {
  const [first, second] = [1, 2].map(() => new SlotCount({} as any));
  const queue = new Queue(second, vi.fn());
  const place = queue.join({} as any, undefined, [first]);
  expect(first.wouldDeadlock([second])).toBe(true);
  queue.leave(place);
  expect(first.wouldDeadlock([second])).toBe(false);
});

it('shares one timer among equal timeouts, and keeps none that is idle', () => {
  const { timers } = breakerOf(circuitWith().circuit);
  const idle = timers.of(1);
  expect(timers.of(1)).toBe(idle);
  const used = timers.of(2);
  used.add({ dueAt: 2 } as any);
  expect(timers.of(1)).not.toBe(idle);
  expect(timers.of(2)).toBe(used);
});
