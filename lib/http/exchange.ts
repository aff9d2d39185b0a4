import type { GuardedRequest } from './http-options.js';

/** What one attempt sends in place of the request's own. */
export interface Changes {
  /** By names in lower case. `undefined` removes one. */
  readonly headers: ReadonlyMap<string, string | undefined>;
  /** As the hook saw and left it. */
  readonly url: URL;
  readonly hasNewQuery: boolean;
}

/**
 * One request, whichever client makes it. It is all that a waiting request holds of ours, so
 * whatever can be worked out again is a method.
 */
export abstract class Exchange {
  /** Its latest outcome says nothing of the host: a cache answered, or the caller's own code threw. */
  isExcused = false;

  constructor(readonly callerSignal: AbortSignal | undefined) {}

  abstract get body(): unknown;

  /** Gives nothing for a URL that cannot be read, which is the client's to refuse. */
  abstract describe(needsQuery: boolean): GuardedRequest | undefined;

  /**
   * With no `signal`, the request keeps the caller's own. With `mayRepeat`, it keeps a copy for the
   * next attempt, since the client too may change what it is given.
   */
  abstract send(
    signal: AbortSignal | undefined,
    mayRepeat: boolean,
    changes?: Changes,
  ): Promise<unknown>;

  /** Copies what could be changed before the request next goes out. */
  keep(): void {
    try {
      this.snapshot();
    } catch {
      // What cannot be read is the client's to refuse.
    }
  }

  protected abstract snapshot(): void;
}
