import { types } from 'node:util';

/**
 * Whether a callback whose answer is needed at once gave a promise. Nobody will await that, so its
 * rejection is caught here, or it would end the process.
 */
export function isStrayPromise(answer: unknown): boolean {
  if (typeof answer !== 'object' || answer === null) return false;
  if (types.isPromise(answer)) answer.catch(() => undefined);
  return typeof (answer as Partial<PromiseLike<unknown>>).then === 'function';
}

function toVerdict(answer: unknown): unknown {
  return isStrayPromise(answer) ? answer : Boolean(answer);
}

interface MistakeLog {
  callbackThrew(option: string, error: unknown): void;
  mistake(message: string): void;
}

/** Runs the user's functions behind options, which must never break a call. */
export class Callbacks {
  constructor(private readonly log: MistakeLog) {}

  /** A function that throws or gives a promise is logged. Its answer is then `ifThrown`, or none. */
  ask(option: string, callback: () => unknown, ifThrown?: unknown): unknown {
    try {
      const answer = callback();
      if (!isStrayPromise(answer)) return answer;
    } catch (error) {
      this.log.callbackThrew(option, error);
      return ifThrown;
    }
    this.log.mistake(
      `${option} returned a promise, which is not used. Its answer is needed at once: return it directly.`,
    );
    return undefined;
  }

  /** As `ask`, for a function whose answer is taken as true or false. */
  test(option: string, predicate: () => unknown, ifThrown: boolean): boolean | undefined {
    return this.ask(option, () => toVerdict(predicate()), ifThrown) as boolean | undefined;
  }
}
