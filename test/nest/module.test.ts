import { Controller, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  Circuit,
  CircuitBreaker,
  CircuitBreakerModule,
  CircuitConfigError,
  CircuitRegistry,
  createCircuit,
  getCircuitToken,
  InjectCircuit,
} from 'nestjs-circuit-breaker';
import { describe, expect, it } from 'vitest';
import { boom, collect, drive, outcomeOf } from '../support/circuit.js';
import { application, compile } from '../support/nest.js';
import { deferred, settle } from '../support/time.js';

const { forRoot, forRootAsync, forFeature, forFeatureAsync } = CircuitBreakerModule;

@Injectable()
class Payments {
  constructor(@InjectCircuit('pay') readonly circuit: Circuit) {}

  @CircuitBreaker('pay')
  async charge() {
    throw boom;
  }
}

@Injectable()
class Settings {
  maxFails = '1';

  createCircuitBreakerOptions() {
    return { defaults: { maxFails: this.maxFails }, circuits: [{ name: 'pay' }] };
  }
}

@Module({ providers: [Settings], exports: [Settings] })
class SettingsModule {}

const fromSettings = { imports: [SettingsModule], inject: [Settings] };

describe('a named circuit', () => {
  it.each([
    ['forRoot', () => [forRoot({ circuits: [{ name: 'pay', maxFails: 1 }] })]],
    ['forFeature alone', () => [forFeature({ name: 'other' }, { name: 'pay', maxFails: 1 })]],
    [
      'forFeature with an array, before forRoot',
      () => [forFeature([{ name: 'pay' }]), forRoot({ defaults: { maxFails: 1 } })],
    ],
    [
      'the same definition twice',
      () => [forFeature({ name: 'pay', maxFails: 1 }), forFeature({ name: 'pay', maxFails: '1' })],
    ],
    [
      'forRootAsync with useFactory',
      () => [
        forRootAsync({
          ...fromSettings,
          useFactory: async (settings) => settings.createCircuitBreakerOptions(),
        }),
      ],
    ],
    ['forRootAsync with useClass', () => [forRootAsync({ useClass: Settings })]],
    [
      'forRootAsync with useExisting',
      () => [forRootAsync({ imports: [SettingsModule], useExisting: Settings })],
    ],
    [
      'forFeatureAsync',
      () => [
        forFeatureAsync({
          name: 'pay',
          ...fromSettings,
          useFactory: async ({ maxFails }) => ({ maxFails }),
        }),
      ],
    ],
    [
      'both async forms',
      () => [
        forRootAsync({ useFactory: () => settle().then(() => ({ defaults: { maxFails: 1 } })) }),
        forFeatureAsync({ name: 'pay', useFactory: () => ({}) }),
      ],
    ],
  ])('from %s is the one that is injected, decorated and listed', async (_, imports) => {
    @Module({ providers: [Payments] })
    class Elsewhere {}
    const module = await compile({ imports: [Elsewhere, ...imports()] });
    const payments = module.get(Payments);
    await outcomeOf(payments.charge());
    expect(payments.circuit.state).toBe('open');
    expect(payments.circuit).toBeInstanceOf(Circuit);
    expect(module.get(CircuitRegistry).get('pay')).toBe(payments.circuit);
    expect(module.get(getCircuitToken('pay'))).toBe(payments.circuit);
    expect(JSON.stringify(payments)).toBe('{"circuit":{"name":"pay"}}');
  });

  it('can be replaced in a test by its token', async () => {
    @Injectable()
    class Reader {
      @InjectCircuit('pay') circuit!: Circuit;
    }
    const fake = createCircuit();
    const module = await compile({
      imports: [CircuitBreakerModule],
      providers: [Reader, { provide: getCircuitToken('pay'), useFactory: () => fake }],
    });
    expect(module.get(Reader).circuit).toBe(fake);
  });

  it('can come with a lazy module', async () => {
    @Module({ imports: [forFeature({ name: 'pay' })], providers: [Payments] })
    class Lazy {}
    const { module, registry } = await application({}, { defaults: { maxFails: 1 } });
    await module.init();
    const loaded = await module.get(LazyModuleLoader).load(() => Lazy);
    await outcomeOf(loaded.get(Payments).charge());
    expect(registry.get('pay').state).toBe('open');
  });

  it('can guard the provider that the async options come from', async () => {
    @Injectable()
    class Secrets {
      @CircuitBreaker('vault')
      async read() {
        return { defaults: { maxFails: 1 }, circuits: [{ name: 'vault', openInterval: '9s' }] };
      }
    }
    @Module({ providers: [Secrets], exports: [Secrets] })
    class SecretsModule {}
    const module = await compile({
      imports: [
        forRootAsync({
          imports: [SecretsModule],
          inject: [Secrets],
          useFactory: (secrets) => secrets.read(),
        }),
      ],
    });
    const { circuit, fail } = drive(module.get(CircuitRegistry).get('vault'));
    await fail();
    expect(circuit.snapshot().calls).toMatchObject({ succeeded: 1, failed: 1 });
    expect(circuit.snapshot().retryAfterMs).toBeGreaterThan(5000);
  });
});

describe('the registry', () => {
  it('finds circuits, and names the nearest for an unknown one', async () => {
    const { registry } = await application(
      {},
      { circuits: [{ name: 'payments' }, { name: '__proto__' }] },
    );
    expect(registry.all().map(({ name }) => name)).toEqual(['payments', '__proto__']);
    expect([registry.has('payments'), registry.has('constructor')]).toEqual([true, false]);
    expect(() => registry.get('paymnets')).toThrow(
      'Unknown circuit "paymnets". Did you mean "payments"?',
    );
  });

  it("keeps one circuit's changes out of another's state$", async () => {
    const { registry } = await application({}, { circuits: [{ name: 'a' }, { name: 'b' }] });
    const states = collect(registry.get('a').state$);
    registry.get('b').forceOpen();
    expect(states.values).toEqual(['closed']);
  });

  it('streams changes with their key, reason and time', async () => {
    const { registry, clock } = await application({}, { circuits: [{ name: 'pay', maxFails: 1 }] });
    const changes = collect(registry.stateChanges$);
    clock.advance(7);
    await drive(registry.get('pay').for('eu')).fail();
    clock.advance(5000);
    registry.get('pay').for('eu').forceClosed();
    registry.get('pay').reset();
    expect(changes.values).toStrictEqual([
      {
        name: 'pay',
        key: 'eu',
        from: 'closed',
        to: 'open',
        reason: '1 failure, last: boom',
        at: 7,
      },
      {
        name: 'pay',
        key: 'eu',
        from: 'open',
        to: 'half-open',
        reason: 'the open interval ended',
        at: 5007,
      },
      {
        name: 'pay',
        key: 'eu',
        from: 'half-open',
        to: 'closed',
        reason: 'forced closed',
        at: 5007,
      },
    ]);
  });
});

describe('closing the application', () => {
  it('cancels every timer and completes every stream', async () => {
    const { module, registry, clock } = await application(
      {},
      { circuits: [{ name: 'pay', maxFails: 1, timeout: 100 }] },
    );
    const { circuit, fail, start } = drive(registry.get('pay'));
    const streams = [
      circuit.state$,
      circuit.for('a').state$,
      registry.stateChanges$,
      registry.events$,
    ].map((stream) => collect<unknown>(stream));
    start();
    circuit.configure({ timeout: 200 });
    start();
    await drive(circuit.for('a')).fail();
    await fail();
    expect(clock.timers).toBe(4);
    await module.close();
    expect(clock.timers).toBe(0);
    expect(streams.map(({ completed }) => completed)).toEqual([true, true, true, true]);
    expect(collect(circuit.state$)).toMatchObject({ values: ['open'], completed: true });
  });

  it('leaves circuits working, without timers', async () => {
    const { module, registry, clock } = await application(
      {},
      { circuits: [{ name: 'pay', maxFails: 1, timeout: 100 }] },
    );
    const { circuit, fail, succeed } = drive(registry.get('pay'));
    await module.close();
    await succeed(10);
    await fail();
    expect([circuit.state, clock.timers]).toEqual(['open', 0]);
    clock.advance(5000);
    expect(circuit.state).toBe('half-open');
  });
});

describe('start-up fails on', () => {
  function using(...decoratorArguments) {
    class Orders {
      @((CircuitBreaker as any)(...decoratorArguments))
      place(): number {
        return 1;
      }
      queueOrder() {
        return 2;
      }
    }
    return Orders;
  }
  const withRoot = (...providers) => ({
    imports: [forRoot({ circuits: [{ name: 'payments', timeout: 5 }] })],
    providers,
  });
  const lateRoot = () => forRootAsync({ useFactory: () => settle().then(() => ({})) });

  it.each<[string, () => any, string]>([
    [
      'a bad default',
      () => ({ imports: [forRoot({ defaults: { maxFails: 0 } })] }),
      'forRoot: defaults.maxFails cannot be 0',
    ],
    [
      'a misplaced option',
      () => ({ imports: [forRoot({ default: {} } as any)] }),
      'Did you mean "defaults"?',
    ],
    [
      'circuits that are no array',
      () => ({ imports: [forRoot({ circuits: {} as any })] }),
      'Give an array of { name, ...options }.',
    ],
    ['a store that is none', () => ({ imports: [forRoot({ store: {} as any })] }), 'Give a store'],
    [
      'two roots',
      () => ({ imports: [forRoot(), forRoot({ defaults: {} })] }),
      'imported more than once',
    ],
    [
      'a definition with no name',
      () => ({ imports: [forFeature({} as any)] }),
      'name cannot be undefined',
    ],
    [
      'a name for a definition',
      () => ({ imports: [forFeature('pay' as any)] }),
      'a definition cannot be "pay"',
    ],
    [
      'a bad async definition',
      () => ({
        imports: [forFeatureAsync({ name: 'pay', useFactory: () => ({ timeout: 'soon' }) })],
      }),
      'Circuit "pay": timeout cannot be "soon"',
    ],
    [
      'layers that clash',
      () => ({
        imports: [forRoot({ defaults: { window: { calls: 2 } } }), forFeature({ name: 'pay' })],
      }),
      'Circuit "pay": maxFails cannot be 5',
    ],
    [
      'two definitions that differ',
      () => ({ imports: [forFeature({ name: 'pay', maxFails: 1 }), forFeature({ name: 'pay' })] }),
      'Circuit "pay" is defined twice, with maxFails 1 and unset',
    ],
    [
      'a definition in place that differs',
      () => withRoot(using({ name: 'payments' })),
      'defined twice, with timeout 5 and unset',
    ],
    [
      'an unknown name',
      () => withRoot(using('payment')),
      'Unknown circuit "payment", used by Orders.place. Did you mean "payments"?',
    ],
    [
      'an unknown name under async options',
      () => ({ imports: [lateRoot()], providers: [using('payment')] }),
      'Unknown circuit "payment", used by Orders.place',
    ],
    [
      'an unknown injected name under async options',
      () => ({ imports: [lateRoot()], providers: [{ provide: 'x', useClass: Payments }] }),
      'Unknown circuit "pay"',
    ],
    [
      'circuit options beside a name',
      () => withRoot(using('payments', { maxFails: 1 })),
      'This form only refers to the circuit',
    ],
    [
      'a misspelt method option',
      () => withRoot(using('payments', { fallbak: 'x' })),
      'Did you mean "fallback"?',
    ],
    [
      'a misspelt policy',
      () => withRoot(using('max-fail', 3)),
      'Circuit "Orders.place": policy cannot be "max-fail"',
    ],
    [
      'an unset name',
      () => withRoot(using(undefined, { fallback: 'queueOrder' })),
      'name cannot be undefined',
    ],
    ['options and more', () => withRoot(using({}, 3)), 'takes no further argument'],
    [
      'a missing fallback',
      () => withRoot(using({ fallback: 'queOrder' })),
      'Orders has no such method. Did you mean "queueOrder"?',
    ],
    [
      'a missing fallback, request-scoped',
      () => withRoot({ provide: 'x', scope: Scope.REQUEST, useClass: using({ fallback: 'no' }) }),
      'fallback cannot be "no"',
    ],
    [
      "a mistake in a factory's result",
      () => withRoot({ provide: 'x', useFactory: () => new (using({ maxFails: 0 }))() }),
      'maxFails cannot be 0',
    ],
    [
      'a timeout on a synchronous method',
      () => withRoot(using({ timeout: 5 })),
      'Orders.place is synchronous',
    ],
    [
      'a synchronous method on a circuit with a timeout',
      () => withRoot(using('payments')),
      'Circuit "payments": timeout cannot be 5',
    ],
  ])('%s', async (_, metadata, message) => {
    const error = await outcomeOf(compile(metadata()).then((module) => module.init()));
    expect(error).toBeInstanceOf(CircuitConfigError);
    expect(error.message).toContain(message);
  });

  it('an unknown injected name', async () => {
    @Controller()
    class Checkout {
      constructor(
        @InjectCircuit('typo') readonly circuit: Circuit,
        @Inject(CircuitRegistry) readonly registry,
      ) {}
    }
    await expect(
      Test.createTestingModule({ imports: [forRoot()], controllers: [Checkout] }).compile(),
    ).rejects.toThrow(/typo/);
  });

  it('async options with no source, or a class that makes none', async () => {
    expect(() => forRootAsync({})).toThrow(
      'give exactly one of useFactory, useClass and useExisting',
    );
    await expect(
      compile({ imports: [forRootAsync({ useClass: SettingsModule as any })] }),
    ).rejects.toThrow('createCircuitBreakerOptions()');
  });

  it('nothing while async options are merely slow', async () => {
    const options = deferred();
    const starting = compile({
      imports: [forRootAsync({ useFactory: () => options.promise })],
      providers: [using('late')],
    });
    await settle();
    options.resolve({ circuits: [{ name: 'late' }] });
    expect((await starting).get(CircuitRegistry).has('late')).toBe(true);
  });
});
