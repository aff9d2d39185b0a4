import { overlay } from '../../interop/overlay.js';
import type { Step } from '../kinds/steps.js';
import type { DeadlineScope } from './deadline-scope.js';

const DONE: Step = { done: true, value: undefined };

/** An iterator's steps under one deadline, from its first step to its last. */
class Iteration {
  private readonly waiting = new Set<(error: unknown) => void>();
  private readonly unwatch: () => void;
  private isOver = false;

  constructor(
    readonly scope: DeadlineScope,
    private readonly source: AsyncIterator<unknown>,
  ) {
    scope.check();
    this.unwatch = scope.onEnding(this.fail.bind(this));
  }

  step(read: () => Promise<Step> | undefined): Promise<Step> {
    const { scope, waiting } = this;
    if (scope.ending) return Promise.reject(scope.ending.error);
    return new Promise((resolve, reject) => {
      const onStep = (step = DONE): void => {
        waiting.delete(reject);
        if (step.done) this.finish();
        resolve(step);
      };
      const onError = (error: unknown): void => {
        waiting.delete(reject);
        this.finish(error);
        reject(error);
      };
      waiting.add(reject);
      void scope.run(async () => read()).then(onStep, onError);
    });
  }

  private fail(error: unknown): void {
    for (const reject of this.waiting) reject(error);
    // A generator returns once the step that it is in is over.
    const finish = this.finish.bind(this, undefined);
    void (async (): Promise<unknown> => this.source.return?.())().then(finish, finish);
  }

  private finish(error?: unknown): void {
    if (this.isOver) return;
    this.isOver = true;
    this.unwatch();
    this.scope.release(error);
  }
}

export function iterateWithin(scope: DeadlineScope, source: AsyncIterator<unknown>): object {
  const take = scope.handOver();
  let iteration: Iteration | undefined;
  const begun = (): Iteration => (iteration ??= new Iteration(take(), source));
  return overlay(source, {
    next: (value: unknown) => begun().step(() => source.next(value)),
    return: (value: unknown) =>
      begun().scope.ending ? Promise.resolve(DONE) : begun().step(() => source.return?.(value)),
    throw: (error: unknown) => begun().step(() => source.throw?.(error) ?? Promise.reject(error)),
  });
}
