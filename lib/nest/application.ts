import type {
  BeforeApplicationShutdown,
  OnApplicationBootstrap,
  OnApplicationShutdown,
  OnModuleInit,
} from '@nestjs/common';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import type { Breaker } from '../circuit/breaker.js';
import type { Environment } from '../circuit/environment.js';
import type { CircuitStore, StoreSession } from '../circuit/store.js';
import { CircuitConfigError } from '../errors/config-error.js';
import { readCircuitName } from '../options/values.js';
import { Catalog } from './catalog.js';
import { connectOutsideDeadlines } from './deadlines/client-proxies.js';
import { checkDeadlines } from './deadlines/placement.js';
import { RequestInterceptor } from './deadlines/request.interceptor.js';
import { claim } from './decorator/binding.js';
import { ClassBinding, type Home } from './decorator/class-binding.js';
import { decoratedMethodsOf } from './decorator/decorated-method.js';
import { className } from './decorator/start-up-checks.js';
import { declarationsOf, isProvidedByUser, membersOf } from './discovery.js';
import { circuitsInjectedBy, getCircuitToken } from './inject-circuit.decorator.js';
import { readDefinition, readRootOptions } from './module-options.js';
import { catchesOtherwise, coverHandlers } from './replies/filter-placement.js';
import { markRunning, type RunningApplication } from './running-applications.js';

/** How long queues and retries go on while the server closes. Kubernetes gives a process 30 s in all. */
const DRAIN_MS = 10_000;

/**
 * One Nest application's circuits, from start-up to shutdown. It waits for no async options, so a
 * provider that those options depend on can itself be decorated.
 */
export class Application
  implements
    Home,
    RunningApplication,
    OnModuleInit,
    OnApplicationBootstrap,
    BeforeApplicationShutdown,
    OnApplicationShutdown
{
  readonly catalog = new Catalog();
  private readonly bindings = new Map<object, ClassBinding>();
  private readonly stopRunning = markRunning(this);
  private initialised = false;
  /** Until `forRootAsync` delivers: the names that were used without being known. */
  private usedEarly: Map<string, string> | undefined;
  private store: CircuitStore | undefined;
  private session: StoreSession | undefined;

  constructor(
    private readonly modules: ModulesContainer,
    private readonly config: ApplicationConfig,
  ) {
    this.startUp(() => {
      this.readDeclarations();
      this.discover();
    });
  }

  get environment(): Environment {
    return this.catalog.environment;
  }

  /** Runs once the root options are in. `asyncOptions` are those of `forRootAsync`. */
  start(asyncOptions: unknown): void {
    this.startUp(() => {
      if (this.usedEarly) this.useLateRoot(asyncOptions, this.usedEarly);
      this.session = this.store?.connect(this.catalog.environment);
      if (this.session) this.catalog.share(this.session);
    });
  }

  /** Takes a definition that was not there at the start: an async one, or a lazy module's. */
  receiveDefinition(definition: unknown): void {
    this.startUp(() => {
      const parsed = readDefinition(definition, 'CircuitBreakerModule.forFeature');
      this.catalog.define(parsed);
      this.catalog.breaker(parsed.name).checkOptions();
    });
  }

  resolve(name: string, usedBy: string): Breaker {
    // A lazy module may have brought it.
    if (!this.catalog.has(name)) this.readFeatures();
    if (this.usedEarly && !this.catalog.has(name)) {
      this.usedEarly.set(name, usedBy);
      this.catalog.declare(name);
    }
    return this.catalog.breaker(name, usedBy);
  }

  lacks(name: string): boolean {
    if (!this.catalog.has(name)) this.readFeatures();
    return !this.usedEarly && !this.catalog.has(name);
  }

  adopt(instance: object): void {
    const prototype = Reflect.getPrototypeOf(instance) ?? Object.prototype;
    this.startUp(() => {
      // A class that was not there at the start comes with a lazy module.
      if (!this.bindings.has(prototype)) this.discover();
      claim(instance, this.bindingFor(prototype));
    });
  }

  bindingFor(prototype: object): ClassBinding {
    let binding = this.bindings.get(prototype);
    if (binding === undefined) {
      binding = new ClassBinding(this, prototype);
      this.bindings.set(prototype, binding);
      binding.defineUnnamed();
    }
    return binding;
  }

  holds(instance: object): boolean {
    return membersOf(this.modules).some((member) => member.instance === instance);
  }

  filtersCatch(error: unknown): boolean {
    return (
      this.config.getGlobalRequestFilters().length > 0 ||
      catchesOtherwise(this.config.getGlobalFilters(), error)
    );
  }

  onModuleInit(): void {
    this.startUp(() => {
      this.discover();
      for (const binding of this.bindings.values()) binding.checkFallbacks();
    });
    this.initialised = true;
  }

  async onApplicationBootstrap(): Promise<void> {
    await this.session?.ready();
  }

  /** Next, Nest waits for the server's open requests, which must not wait for us without end. */
  beforeApplicationShutdown(): void {
    const { environment } = this;
    environment.after(DRAIN_MS, environment.endWaits.bind(environment));
  }

  async onApplicationShutdown(): Promise<void> {
    this.stopRunning();
    this.catalog.close();
    for (const binding of this.bindings.values()) binding.release();
    await this.session?.close();
  }

  private startUp(step: () => void): void {
    try {
      step();
    } catch (error) {
      // A lazy module's mistake fails that module, not the application.
      if (this.initialised) throw error;
      this.stopRunning();
      void this.session?.close();
      throw error;
    }
  }

  private useRoot(options: unknown): void {
    const settings = readRootOptions(options);
    this.store = settings.store;
    this.catalog.useRoot(settings);
    const { requests } = settings;
    if (requests?.deadline || requests?.cancelOnDisconnect) {
      this.config.addGlobalInterceptor(new RequestInterceptor(requests, () => this.environment));
    }
  }

  private useLateRoot(options: unknown, usedEarly: Map<string, string>): void {
    this.useRoot(options);
    this.usedEarly = undefined;
    for (const [name, usedBy] of usedEarly) {
      if (!this.catalog.isDefined(name)) this.catalog.retract(name);
      this.resolve(name, usedBy);
    }
    this.discover();
  }

  private readDeclarations(): void {
    const roots = declarationsOf(this.modules).filter(
      ({ type }) => type === 'root' || type === 'async-root',
    );
    if (roots.length > 1) {
      throw new CircuitConfigError(
        'CircuitBreakerModule.forRoot is imported more than once. Keep one, and use forFeature elsewhere.',
      );
    }
    const root = roots.at(0);
    if (root?.type === 'root') this.useRoot(root.options);
    else if (root) this.usedEarly = new Map();
    this.readFeatures();
  }

  private readFeatures(): void {
    for (const declaration of declarationsOf(this.modules)) {
      if (declaration.type === 'async-feature') {
        const place = { owner: 'CircuitBreakerModule.forFeatureAsync', option: 'name' };
        this.catalog.declare(readCircuitName(declaration.name, place));
      } else if (declaration.type === 'feature') {
        for (const definition of declaration.definitions) {
          this.catalog.define(readDefinition(definition, 'CircuitBreakerModule.forFeature'));
        }
      }
    }
  }

  /** Binds all that the container holds by now, and checks it once the root options are in. */
  private discover(): void {
    const members = membersOf(this.modules);
    for (const { prototype, instance } of members) {
      if (prototype === undefined) continue;
      coverHandlers(prototype);
      checkDeadlines(prototype);
      if (instance) connectOutsideDeadlines(instance);
      if (decoratedMethodsOf(prototype).length === 0) continue;
      const binding = this.bindingFor(prototype);
      if (instance) claim(instance, binding);
    }
    if (this.usedEarly) return;
    for (const binding of this.bindings.values()) binding.check();
    for (const breaker of this.catalog.breakers()) {
      if (this.catalog.isDefined(breaker.name)) breaker.checkOptions();
    }
    for (const { prototype, instance } of members) {
      if (prototype === undefined || instance) continue;
      for (const name of circuitsInjectedBy(prototype.constructor)) {
        if (this.catalog.has(name) || isProvidedByUser(this.modules, getCircuitToken(name))) {
          continue;
        }
        this.resolve(name, className(prototype));
      }
    }
  }
}
