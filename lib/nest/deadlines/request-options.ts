import type { Duration, Setting } from '../../options/circuit-options.js';
import type { Readers } from '../../options/fields.js';
import { orOff, readBoolean, readDuration } from '../../options/values.js';

export interface RequestOptions {
  /**
   * The time that each request has, unless its route or controller has a `@Deadline()`. It starts
   * after middleware and guards, and does not cover the sending of a `StreamableFile`. A gateway,
   * an `@Sse()` route and an `@EventPattern()` handler need their own `@Deadline()`, and a hybrid
   * application's microservices need `inheritAppConfig: true`.
   */
  deadline?: Duration | false;
  /**
   * Ends a request's guarded calls when its HTTP client leaves. They fail with the code
   * `CLIENT_DISCONNECTED` and the status 499, which counts against no circuit. Default: `false`.
   */
  cancelOnDisconnect?: Setting<boolean> | 0 | 1;
}

export interface RequestSettings {
  readonly deadline?: number | false;
  readonly cancelOnDisconnect?: boolean;
}

export const REQUEST_READERS: Readers<RequestSettings> = {
  deadline: orOff(readDuration),
  cancelOnDisconnect: readBoolean,
};

const DEADLINE = Symbol('Deadline');

/** Spares an application that has no `@Deadline()` the search for one. */
export const decorator = { isUsed: false };

/** What `@Deadline()` has set on a method or a class. */
export function settingsOn(target: object): RequestSettings | undefined {
  return Reflect.getMetadata(DEADLINE, target) as RequestSettings | undefined;
}

export function markWith(target: object, settings: RequestSettings): void {
  decorator.isUsed = true;
  Reflect.defineMetadata(DEADLINE, settings, target);
}
