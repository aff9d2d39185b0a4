import { types } from 'node:util';
import { Guard } from '../../calls/guard.js';
import type { Breaker } from '../../circuit/breaker.js';
import { circuitLabel, show } from '../../errors/text.js';
import { invalid } from '../../options/fields.js';
import { Policy } from '../../options/policy.js';
import { suggest } from '../../options/spelling.js';
import type { Catalog } from '../catalog.js';
import { type DecoratedMethod, decoratedMethodsOf, prototypeChain } from './decorated-method.js';
import { readUsage, type Usage } from './decorator-arguments.js';

/** Where a class's circuits live: an application, or one instance that has none. */
export interface Home {
  readonly catalog: Catalog;
  /** The circuit that a method refers to by name. */
  resolve(name: string, usedBy: string): Breaker;
  /** Every definition is in, and none has this name. */
  lacks(name: string): boolean;
}

interface Use {
  readonly label: string;
  usage: Usage;
  /** The circuit's name, once it has one. */
  name: string | undefined;
  guard?: Guard;
}

export function className(prototype: object): string {
  return prototype.constructor.name || 'Anonymous';
}

/** The circuits of one class in one application, which all its instances there share. */
export class ClassBinding {
  private readonly uses = new Map<DecoratedMethod, Use>();
  private fallbacksChecked = false;

  constructor(
    readonly home: Home,
    private readonly prototype: object,
  ) {
    for (const method of decoratedMethodsOf(prototype)) {
      const { name, usage } = this.add(method);
      if (name !== undefined && usage.type === 'definition') {
        home.catalog.define({ name, own: usage.own });
      }
    }
  }

  /** Creates the unnamed circuits, so that they are listed before their first call. */
  defineUnnamed(): void {
    for (const [method, use] of this.uses) {
      if (!this.isOverridden(method)) this.nameOf(use);
    }
  }

  /** Throws if a method refers to an unknown circuit, or cannot work with its circuit's options. */
  check(): void {
    for (const [method, use] of this.uses) {
      if (use.name === undefined) continue;
      const breaker = this.breakerOf(use);
      this.checkSynchronous(method, breaker);
      if (use.usage.settings.retry) breaker.isRetried = true;
    }
  }

  /** Looks at an instance where there is one, since a fallback may be an arrow function. */
  checkFallbacks(holder: object = this.prototype): void {
    if (this.fallbacksChecked) return;
    for (const { label, usage } of this.uses.values()) {
      const { fallback } = usage.settings;
      if (typeof fallback !== 'string' || typeof Reflect.get(holder, fallback) === 'function') {
        continue;
      }
      const methods = prototypeChain(this.prototype)
        .slice(0, -1)
        .flatMap((link) => Object.getOwnPropertyNames(link))
        .filter((name) => name !== 'constructor');
      const fix = `${className(this.prototype)} has no such method. ${suggest(fallback, methods)}`;
      throw invalid({ owner: `@CircuitBreaker on ${label}`, option: 'fallback' }, fallback, fix);
    }
    this.fallbacksChecked = true;
  }

  guardFor(method: DecoratedMethod): Guard {
    const use = this.useOf(method);
    if (use.guard) return use.guard;
    const { settings } = use.usage;
    const breaker = this.breakerOf(use);
    if (this.namesItsOwnCircuit(method)) breaker.nesting.suspect();
    return (use.guard = new Guard(breaker, {
      ...settings,
      label: use.label,
      method: method.method,
      kind: method.kind,
      isAsync: types.isAsyncFunction(method.method) && !types.isGeneratorFunction(method.method),
      signalIndex: method.signalIndex,
    }));
  }

  /** Keeps the methods, which outlive the application, from holding on to it. */
  release(): void {
    for (const method of this.uses.keys()) {
      if (method.recent?.binding === this) method.recent = undefined;
    }
  }

  /** An inner call after an `await` shows only under async context, and the source hints at one for free. */
  private namesItsOwnCircuit(method: DecoratedMethod): boolean {
    const { name } = this.useOf(method);
    const called = new Set(
      Array.from(String(method.method).matchAll(/this\.(\w+)\(/g), ([, each]) => each),
    );
    return [...this.uses].some(
      ([{ property }, use]) => use.name === name && called.has(String(property)),
    );
  }

  private useOf(method: DecoratedMethod): Use {
    return this.uses.get(method) ?? this.add(method);
  }

  private add(method: DecoratedMethod): Use {
    const label = `${className(this.prototype)}.${String(method.property)}`;
    const usage = readUsage(method.decoratorArguments, label);
    const use = { label, usage, name: usage.name };
    this.uses.set(method, use);
    return use;
  }

  private isOverridden({ prototype, property }: DecoratedMethod): boolean {
    return (
      prototypeChain(this.prototype).find((link) => Object.hasOwn(link, property)) !== prototype
    );
  }

  private breakerOf(use: Use): Breaker {
    const { type, name, settings } = use.usage;
    // `@CircuitBreaker(Policy.Adaptive)` and a reference to a circuit of that name look the same.
    if (type === 'reference' && name === Policy.Adaptive && this.home.lacks(name)) {
      use.usage = { type: 'definition', name: undefined, own: { policy: name }, settings };
      use.name = undefined;
    }
    return this.home.resolve(this.nameOf(use), use.label);
  }

  private nameOf(use: Use): string {
    const { label, usage } = use;
    if (use.name !== undefined || usage.type === 'reference') return use.name ?? label;
    const { catalog } = this.home;
    let name = label;
    for (let count = 2; catalog.has(name); count++) name = `${label}#${count}`;
    if (name !== label) {
      const advice = 'Name it to keep the name stable.';
      catalog.environment.log.write(
        'warn',
        `${circuitLabel(label)} exists, so the next is ${show(name)}. ${advice}`,
      );
    }
    catalog.define({ name, own: usage.own });
    return (use.name = name);
  }

  private checkSynchronous(method: DecoratedMethod, { name, own }: Breaker): void {
    const { label, usage } = this.useOf(method);
    const { returns = method.kind, retry } = usage.settings;
    if (returns !== 'sync') return;
    if (retry) {
      const fix = `${label} is synchronous, so it cannot wait to try again. Make it async, or remove retry.`;
      throw invalid({ owner: circuitLabel(name), option: 'retry' }, retry.attempts, fix);
    }
    // A timeout among the defaults is meant for the methods that can have one.
    if (!own.timeout) return;
    const fix = `${label} is synchronous, and nothing can interrupt it. Make it async, or use slowCallDuration.`;
    throw invalid({ owner: circuitLabel(name), option: 'timeout' }, own.timeout, fix);
  }
}
