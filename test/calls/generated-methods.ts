import type { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { connectable, defer, from, lastValueFrom, Observable, ReplaySubject } from 'rxjs';
import { settle } from '../support/time.js';

/** A method that calls its inner methods, then the dependency. */
export interface Method {
  kind: string;
  isDeclared: boolean;
  circuit: string;
  waitsFirst: boolean;
  isParallel: boolean;
  /** What it does with an inner method's error. */
  onError: string;
  rejectsInput: boolean;
  /** When its caller reads the result. */
  reader: string;
  inner: Method[];
}

class Builder {
  #filter = 'every row';
  constructor(private readonly work) {}
  where(filter) {
    this.#filter = filter;
    return this;
  }
  then(...handlers) {
    return this.work()
      .then((value) => `${value} where ${this.#filter}`)
      .then(...handlers);
  }
}

const last = async (iterable) => {
  let value;
  for await (value of iterable);
  return value;
};

/** An unread failure is the generated program's own fault, and must not end the test. */
const unwatched = (promise) => (promise.catch(() => undefined), promise);

/** How each kind hands over its `work` and is read, and the `type` that the compiler would record. */
export const KINDS = {
  promise: { type: Promise, make: (work) => work(), read: (result) => result, startsWork: true },
  async: { make: (work) => work(), read: (result) => result, isAsync: true, startsWork: true },
  cold: { type: Observable, make: (work) => defer(work), read: lastValueFrom, runsAnew: true },
  fromPromise: {
    type: Observable,
    make: (work) => from(unwatched(work())),
    read: lastValueFrom,
    startsWork: true,
    runsAnew: true,
  },
  hot: {
    type: Observable,
    make(work) {
      const hot = connectable(defer(work), {
        connector: () => new ReplaySubject(),
        resetOnDisconnect: false,
      });
      hot.connect();
      return hot;
    },
    read: lastValueFrom,
    startsWork: true,
  },
  asyncCold: {
    make: (work) => defer(work),
    read: async (result) => lastValueFrom(await result),
    isAsync: true,
  },
  builder: {
    type: Builder,
    make: (work) => new Builder(work),
    read: async (result) => result.where('id'),
  },
  iterator: {
    async *make(work) {
      yield await work();
    },
    read: last,
  },
  readable: {
    type: Readable,
    make: (work) =>
      new Readable({
        objectMode: true,
        read() {
          work().then((value) => (this.push(value), this.push(null)), this.destroy.bind(this));
        },
      }),
    read: last,
    readsOnce: true,
  },
};

/** The dependency, and a record of all that can be observed from outside the methods. */
export class World {
  isDown = false;
  failures = 0;
  private trace: string[] = [];
  private pending = 0;
  private readonly names = new Map<Method, string>();

  constructor(private readonly tenant: AsyncLocalStorage<string>) {}

  nameOf(method: Method) {
    if (!this.names.has(method)) this.names.set(method, `m${this.names.size}`);
    return this.names.get(method)!;
  }

  note(method: Method, what: string) {
    this.trace.push(`${this.nameOf(method)} ${what} as ${this.tenant.getStore()}`);
  }

  /** Calls the root method. Parallel branches may interleave in any way, so the trace is sorted. */
  async tell(service, root: Method) {
    this.trace = [];
    const answer = await this.tenant.run('user', () => this.use(service, root, true)).catch(String);
    do await settle();
    while (this.pending > 0);
    return { answer, trace: this.trace.toSorted() };
  }

  async work(service, method: Method) {
    this.pending++;
    try {
      this.note(method, 'works');
      if (method.waitsFirst) await settle();
      const values = await this.useInner(service, method);
      await settle();
      if (method.rejectsInput) throw Object.assign(new Error('invalid'), { status: 400 });
      if (!this.isDown) return `${this.nameOf(method)}(${values.join()})`;
      this.failures++;
      throw new Error('down');
    } finally {
      this.pending--;
    }
  }

  private async useInner(service, { inner, isParallel, onError }: Method) {
    const values: Promise<unknown>[] = [];
    for (const method of inner) {
      values.push(unwatched(this.use(service, method, false)));
      if (!isParallel) await Promise.allSettled(values);
    }
    await Promise.allSettled(values);
    return Promise.all(values).catch((cause: unknown) => {
      if (onError === 'catch') return ['caught'];
      throw onError === 'wrap' ? new Error('wrapped', { cause }) : cause;
    });
  }

  private async use(service, method: Method, isRoot: boolean) {
    const { read, startsWork, runsAnew, readsOnce, isAsync } = KINDS[method.kind];
    const result = service[this.nameOf(method)]();
    this.note(method, 'returned');
    if (isAsync || method.kind === 'promise') void unwatched(result);
    // Work that outlives its outer call is no longer part of it, and a probe would not cover it.
    if (method.reader === 'never' && (isRoot || !startsWork)) return 'unread';
    if (method.reader === 'late') await settle();
    const readAs = (name) => this.tenant.run(name, async () => read(result));
    const first = await readAs('reader');
    if (method.reader !== 'twice' || readsOnce) return first;
    // Where a later subscription runs the method anew, it equals a second undecorated call.
    if (runsAnew && !service.isGuarded) {
      const again = service[this.nameOf(method)]();
      return [first, await this.tenant.run('second', () => read(again))];
    }
    return [first, await readAs('second')];
  }
}

/** A class with a method for each of the tree's, decorated as the compiler would if asked to. */
export function classOf(root: Method, world: World, decorator?): any {
  class Generated {
    isGuarded = decorator !== undefined;
  }
  const add = (method: Method) => {
    const { make, type, isAsync } = KINDS[method.kind];
    const name = world.nameOf(method);
    function body(this: unknown) {
      world.note(method, 'runs');
      return make(() => world.work(this, method));
    }
    async function asyncBody(this: unknown) {
      return body.call(this);
    }
    if (method.isDeclared) {
      Reflect.defineMetadata('design:returntype', type, Generated.prototype, name);
    }
    const descriptor = { value: isAsync ? asyncBody : body };
    decorator?.(method.circuit)(Generated.prototype, name, descriptor);
    Object.defineProperty(Generated.prototype, name, descriptor);
    method.inner.forEach(add);
  };
  add(root);
  return Generated;
}
