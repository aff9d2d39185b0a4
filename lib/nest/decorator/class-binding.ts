import { types } from 'node:util';
import { Guard } from '../../calls/guard.js';
import { Nesting } from '../../calls/nesting/nesting.js';
import type { Breaker } from '../../circuit/breaker.js';
import { circuitLabel, show } from '../../errors/text.js';
import { invalid } from '../../options/fields.js';
import { Policy } from '../../options/policy.js';
import type { Catalog } from '../catalog.js';
import { type DecoratedMethod, decoratedMethodsOf, prototypeChain } from './decorated-method.js';
import { readUsage, type Usage } from './decorator-arguments.js';
import { ownCallsOf, warningOfFallbackHelpers, warningOfUntoldCallers } from './fallback-checks.js';
import { watchHooks } from './lifecycle.js';
import {
  checkFallback,
  checkSynchronous,
  className,
  warningOfArrows,
  warningOfUndefined,
} from './start-up-checks.js';

/** Where a class's circuits live: an application, or one instance that has none. */
export interface Home {
  readonly catalog: Catalog;
  /** The circuit that a method refers to by name. */
  resolve(name: string, usedBy: string): Breaker;
  /** Every definition is in, and none has this name. */
  lacks(name: string): boolean;
}

/** One decorator. That of a class serves all its methods. */
interface Use {
  /** `Class.method` or `Class`. */
  readonly label: string;
  usage: Usage;
  /** The circuit's name, once it has one. */
  name: string | undefined;
}

/** The circuits of one class in one application, which all its instances there share. */
export class ClassBinding {
  private readonly uses = new Map<DecoratedMethod, Use>();
  private readonly guards = new Map<DecoratedMethod, Guard>();
  /** The nearest class decorator's, which also serves what `super` reaches. */
  private classUse: Use | undefined = undefined;
  /** Kept until the application's logger is known. */
  private readonly warnings: (string | undefined)[] = [];
  private fallbacksChecked = false;
  private isChecked = false;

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
    // A subclass with no decorator may have hooks that call what it inherits.
    if (this.classUse) watchHooks(prototype);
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
      checkSynchronous(method, use.usage.settings, use.label, breaker);
      if (use.usage.settings.retry) breaker.noteRetried();
    }
    if (!this.isChecked) this.warnOfFallbacks();
    this.isChecked = true;
    this.logWarnings();
  }

  /** Looks at an instance where there is one, since a fallback may be an arrow function. */
  checkFallbacks(holder: object = this.prototype): void {
    if (this.fallbacksChecked) return;
    const uses = [...new Set(this.uses.values())];
    for (const { label, usage } of uses) {
      checkFallback(holder, this.prototype, usage.settings, label);
    }
    this.fallbacksChecked = true;
    if (this.classUse === undefined || holder === this.prototype) return;
    this.warnings.push(
      warningOfArrows(
        holder,
        uses.map(({ usage }) => usage.settings.fallback),
      ),
    );
    if (this.isChecked) this.logWarnings();
  }

  guardFor(method: DecoratedMethod): Guard {
    let guard = this.guards.get(method);
    if (guard) return guard;
    const use = this.useOf(method);
    const breaker = this.breakerOf(use);
    if (this.namesItsOwnCircuit(method)) Nesting.of(breaker).suspect();
    // An inner call that went unseen would hand its caller the fallback's value for the real one.
    if (this.sharesClassCircuit(use) && this.classUse?.usage.settings.fallback !== undefined) {
      Nesting.of(breaker).traceAll();
    }
    guard = new Guard(breaker, {
      ...use.usage.settings,
      label: this.labelOf(method),
      method: method.method,
      kind: method.kind,
      isAsync: types.isAsyncFunction(method.method) && !types.isGeneratorFunction(method.method),
      ...method.parameters,
      classRules: method.classRules,
    });
    this.guards.set(method, guard);
    return guard;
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
    const called = new Set(ownCallsOf(method.method));
    return [...this.uses].some(
      ([{ property }, use]) => use.name === name && called.has(String(property)),
    );
  }

  private sharesClassCircuit(use: Use): boolean {
    return use === this.classUse || (use.name !== undefined && use.name === this.classUse?.name);
  }

  private warnOfFallbacks(): void {
    const guarded = [...this.uses.keys()].filter(
      (method) => method.classRules && !this.isOverridden(method),
    );
    for (const use of new Set(this.uses.values())) {
      const { fallback } = use.usage.settings;
      if (fallback === undefined || !this.sharesClassCircuit(use)) continue;
      this.warnings.push(warningOfFallbackHelpers(this.prototype, use.label, fallback, guarded));
      if (use === this.classUse) this.warnings.push(warningOfUntoldCallers(use.label, guarded));
    }
  }

  private logWarnings(): void {
    for (const warning of this.warnings.splice(0)) {
      if (warning) this.home.catalog.environment.log.write('warn', warning);
    }
  }

  private labelOf({ property }: DecoratedMethod): string {
    return `${className(this.prototype)}.${String(property)}`;
  }

  private useOf(method: DecoratedMethod): Use {
    return this.uses.get(method) ?? this.add(method);
  }

  private add(method: DecoratedMethod): Use {
    const use = method.classRules
      ? (this.classUse ??= this.read(method, className(this.prototype)))
      : this.read(method, this.labelOf(method));
    this.uses.set(method, use);
    return use;
  }

  private read({ decoratorArguments, classRules }: DecoratedMethod, label: string): Use {
    const usage = readUsage(decoratorArguments, label);
    if (classRules && usage.settings.returns) {
      const fix = "It describes one method: put it in that method's own @CircuitBreaker.";
      throw invalid(
        { owner: `@CircuitBreaker on ${label}`, option: 'returns' },
        usage.settings.returns,
        fix,
      );
    }
    this.warnings.push(warningOfUndefined(decoratorArguments, label), classRules?.warning);
    return { label, usage, name: usage.name };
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
      const { timeout, ...rest } = settings;
      const own = { policy: name, ...(timeout !== undefined && { timeout }) };
      use.usage = { type: 'definition', name: undefined, own, settings: rest };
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
}
