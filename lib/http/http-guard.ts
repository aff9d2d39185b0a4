import type { Readable } from 'node:stream';
import { types } from 'node:util';
import { afterBody } from '../calls/body.js';
import { Call } from '../calls/call.js';
import { timeLimitOf } from '../calls/call-timeout.js';
import { attemptAsPromise } from '../calls/kinds/promise.js';
import { has } from '../calls/kinds/shapes.js';
import { createPlan, type Plan } from '../calls/plan.js';
import type { Breaker } from '../circuit/breaker.js';
import { field } from '../circuit/failures/shapes.js';
import { isBadRequest } from './bad-request.js';
import type { GuardedRequest, HttpSettings } from './http-options.js';

const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY', 'PUT', 'DELETE']);

/** The key of requests to `data:` URLs, and of those whose URL cannot be read. */
const NO_HOST = '(no host)';

/** One request, whichever client makes it. */
export interface Exchange {
  /** Unset for a URL that cannot be read, which is the client's to refuse. */
  readonly request: GuardedRequest | undefined;
  readonly body: unknown;
  readonly callerSignal: AbortSignal | undefined;
  /** With no `signal`, the request keeps the caller's own. */
  send(signal: AbortSignal | undefined): Promise<unknown>;
  /** Runs once nothing is left that the caller's signal could abort. */
  readonly onEnd?: (() => void) | undefined;
}

interface Flight {
  readonly exchange: Exchange;
  hasStarted: boolean;
  /** What its body's stream failed with before it could be sent. */
  uploadError: Error | undefined;
}

function isFailureResponse(response: unknown): boolean {
  const status = Number(field(response, 'status'));
  return status >= 500 || status === 408 || status === 429;
}

/** By shape, for the sake of Jest's realms and of `undici`'s own classes. */
function canBeSentAgain(body: unknown): boolean {
  if (typeof body !== 'object' || body === null) return true;
  if (ArrayBuffer.isView(body) || types.isAnyArrayBuffer(body)) return true;
  const tag: unknown = Reflect.get(body, Symbol.toStringTag);
  // The form-data package has the tag too, and is a stream.
  return !('pipe' in body) && ['Blob', 'File', 'FormData', 'URLSearchParams'].includes(String(tag));
}

function start(call: Call): Promise<unknown> {
  const flight = call.self as Flight;
  flight.hasStarted = true;
  if (flight.uploadError) return Promise.reject(flight.uploadError);
  const signal = timeLimitOf(call) === undefined ? undefined : call.signal;
  return Promise.resolve(flight.exchange.send(signal));
}

/** The client would have been listening by now. With nobody, the stream's error ends the process. */
function mindUpload(flight: Flight): void {
  const { body } = flight.exchange;
  if (flight.hasStarted || !has(body, 'pipe') || !has(body, 'on')) return;
  (body as Readable).on('error', (error) => {
    if (!flight.hasStarted) flight.uploadError = error;
  });
}

/** Takes one client's requests through a circuit. */
export class HttpGuard {
  private readonly once: Plan;
  private readonly retried: Plan;

  constructor(
    readonly breaker: Breaker,
    handleKey: string | undefined,
    private readonly settings: HttpSettings,
    label: string,
  ) {
    const { key = handleKey === undefined ? undefined : false, timeout, retry } = settings;
    const keyOf = function (this: unknown): unknown {
      const { request } = (this as Flight).exchange;
      if (key === false) return handleKey;
      if (request === undefined) return NO_HOST;
      return key ? key(request) : request.url.host || NO_HOST;
    };
    const common = {
      label,
      entrance: { running: 0 },
      signalIndex: 0,
      key: key === false && handleKey === undefined ? undefined : keyOf,
      timeout,
      isFailureResult: isFailureResponse,
      isMistake: (error: unknown, flight: unknown) =>
        (flight as Flight).uploadError !== undefined ||
        isBadRequest(error, (flight as Flight).exchange.body),
      start,
      attempt: attemptAsPromise,
    };
    this.once = createPlan(breaker, common);
    // A method's rule gets its instance as `this`. Here that would be the flight.
    const rules = retry && { ...retry, if: retry.if?.bind(undefined) };
    this.retried = createPlan(breaker, { ...common, retry: rules });
  }

  /** A request may go out later than it is made, when its caller has reused its parts. */
  get mayWait(): boolean {
    return this.settings.retry !== undefined || this.breaker.settings.maxQueued > 0;
  }

  async send(exchange: Exchange): Promise<unknown> {
    const flight: Flight = { exchange, hasStarted: false, uploadError: undefined };
    let outcome: unknown;
    try {
      const plan = this.isRepeatable(exchange) ? this.retried : this.once;
      const answer = attemptAsPromise(new Call(plan, flight, [exchange.callerSignal]));
      mindUpload(flight);
      return (outcome = await answer);
    } catch (error) {
      outcome = error;
      throw error;
    } finally {
      const { onEnd } = exchange;
      if (onEnd && !afterBody(outcome, onEnd)) onEnd();
    }
  }

  private isRepeatable({ request, body }: Exchange): boolean {
    const { retry, idempotent } = this.settings;
    if (retry === undefined || request === undefined || !canBeSentAgain(body)) return false;
    if (typeof idempotent !== 'function') return idempotent ?? IDEMPOTENT.has(request.method);
    return this.breaker.permits('idempotent', () => idempotent(request));
  }
}
