import { CircuitConfigError } from 'nestjs-circuit-breaker';
import { describe, expect, it } from 'vitest';
import { circuitWith, collect, drive } from '../support/circuit.js';

function keyed(options = {}) {
  const story = circuitWith({ maxFails: 2, ...options });
  return { ...story, key: (key) => drive(story.circuit.for(key)) };
}

describe('keys', () => {
  it("fail apart, and add to their parent's totals", async () => {
    const { circuit, key, clock, lines } = keyed();
    const [parent, a, b] = [circuit, circuit.for('a'), circuit.for('b')].map((each) =>
      collect(each.state$),
    );
    await key('a').fail(3);
    await key('b').succeed();
    await key('b').fail(1, { status: 404 });
    expect(circuit.for('a').snapshot()).toMatchObject({
      name: 'pay',
      key: 'a',
      state: 'open',
      calls: { failed: 2, refused: 1, succeeded: 0 },
    });
    expect(circuit.snapshot()).toMatchObject({
      state: 'closed',
      fails: 0,
      keys: { closed: 1, open: 1, 'half-open': 0 },
      calls: { succeeded: 1, failed: 2, ignored: 1, refused: 1 },
    });
    clock.advance(5000);
    expect(circuit.snapshot().keys).toEqual({ closed: 1, open: 0, 'half-open': 1 });
    expect([parent.values, a.values, b.values]).toEqual([
      ['closed'],
      ['closed', 'open', 'half-open'],
      ['closed'],
    ]);
    expect(lines[0]).toMatch(/^warn: Circuit "pay" key "a" opened/);
  });

  it.each(['', '__proto__', 'x'.repeat(1024), '\ud800'])('take any text (%#)', async (text) => {
    const { circuit, key } = keyed();
    await key(text).fail(2);
    expect([circuit.for(text).state, circuit.state]).toEqual(['open', 'closed']);
  });

  it('are the same for a number and its text', () => {
    const { circuit } = keyed();
    expect(circuit.for(7)).toBe(circuit.for('7'));
  });

  it.each([
    ['x'.repeat(1025), '1025 characters long'],
    [undefined, 'undefined'],
    [null, 'null'],
    [NaN, 'NaN'],
    [{ secret: 1 }, 'an object'],
  ])('refuse a bad one (%#)', (key, words) => {
    expect(() => keyed().circuit.for(key as any)).toThrow(
      new CircuitConfigError(
        `Circuit "pay": the key is ${words}. Give a number or a string of at most 1,024 characters.`,
      ),
    );
  });

  it('have no keys or options of their own', () => {
    const key = keyed().circuit.for('a');
    expect(() => key.for('b')).toThrow('key "a": for() belongs to the whole circuit');
    expect(() => key.configure({})).toThrow('configure() belongs to the whole circuit');
  });

  it('cannot flood the log, or crowd out the parent', async () => {
    const { circuit, key, lines } = keyed();
    for (let index = 0; index < 30; index++) await key(index).fail(2);
    circuit.forceOpen();
    expect(lines).toHaveLength(12);
    expect(lines.slice(-2)).toEqual([
      'warn: Circuit "pay", state changes of keys: over 10 in 10s, leaving out the rest',
      'warn: Circuit "pay" opened: forced open',
    ]);
  });
});

describe('past maxKeys', () => {
  it('the least recently used closed key goes, before any open one', async () => {
    const { circuit, key } = keyed({ maxKeys: 4 });
    await key('open').fail(2);
    for (const name of ['a', 'b', 'c']) await key(name).fail();
    await key('b').succeed();
    await key('a').succeed();
    await key('new').succeed();
    expect(circuit.snapshot().keys).toEqual({ closed: 3, open: 1, 'half-open': 0 });
    expect(['open', 'a', 'b', 'c'].map((name) => circuit.for(name).snapshot().fails)).toEqual([
      2, 1, 1, 0,
    ]);
  });

  it('an open key goes when there is no other, with its timer, and its watchers hear of it', async () => {
    const { circuit, key, clock, lines } = keyed({ maxKeys: 2 });
    const held = circuit.for('a');
    const states = collect(held.state$);
    await key('a').fail(2);
    await key('b').fail(2);
    await key('c').succeed();
    expect(clock.timers).toBe(1);
    expect(states.values).toEqual(['closed', 'open', 'closed']);
    expect(lines.at(-1)).toBe('log: Circuit "pay" key "a" closed: evicted by maxKeys');
    await key('a').fail(2);
    expect(held.state).toBe('open');
  });

  it("an evicted key's late calls reach the totals and nothing else", async () => {
    const { circuit, key, clock, lines } = keyed({ maxKeys: 1, maxFails: 1 });
    const late = key('a').start();
    await key('b').succeed();
    await key('a').succeed();
    await late.fail();
    expect(circuit.snapshot()).toMatchObject({
      keys: { closed: 1, open: 0 },
      calls: { failed: 1 },
    });
    expect([clock.timers, lines]).toEqual([0, []]);
  });

  it('a key that has closed again goes before an open one', async () => {
    const { circuit, key } = keyed({ maxKeys: 2 });
    await key('open').fail(2);
    await key('recovered').fail(2);
    circuit.for('recovered').reset();
    await key('new').succeed();
    expect(circuit.snapshot().keys).toEqual({ closed: 1, open: 1, 'half-open': 0 });
  });

  it('keys that an operator forced stay', async () => {
    const { circuit, key } = keyed({ maxKeys: 1 });
    circuit.for('blocked').forceOpen();
    for (const name of 'abc') await key(name).succeed();
    expect(circuit.snapshot().keys).toEqual({ closed: 1, open: 1, 'half-open': 0 });
  });

  it('lowering it evicts at once', () => {
    const { circuit } = keyed();
    for (const name of 'abcd') circuit.for(name);
    circuit.configure({ maxKeys: 2 });
    expect(circuit.snapshot().keys?.closed).toBe(2);
  });
});

describe('forcing the parent', () => {
  it('forces every key, present and future, within maxKeys, until its reset', async () => {
    const { circuit, key, lines } = keyed({ maxKeys: 2 });
    await key('a').succeed();
    circuit.forceOpen();
    for (const name of 'abcd') expect((await key(name).succeed()).code).toBe('CIRCUIT_OPEN');
    expect(circuit.snapshot().keys).toEqual({ closed: 0, open: 2, 'half-open': 0 });
    expect(lines.join()).not.toContain('evicted');
    circuit.for('d').reset();
    expect(circuit.for('d').state).toBe('open');
    expect(lines.at(-1)).toBe(
      'warn: Circuit "pay" key "d": reset has no effect while the whole circuit is forced',
    );
    circuit.reset();
    expect(await key('d').succeed()).toBe('ok');
  });

  it('closed keeps every key closed', async () => {
    const { circuit, key } = keyed();
    await key('a').fail(2);
    circuit.forceClosed();
    await key('b').fail(5);
    expect(circuit.snapshot().keys).toEqual({ closed: 2, open: 0, 'half-open': 0 });
  });

  it("is not done by a key's own control", () => {
    const { circuit } = keyed();
    circuit.for('b');
    circuit.for('a').forceOpen();
    expect([circuit.state, circuit.for('b').state]).toEqual(['closed', 'closed']);
  });
});
