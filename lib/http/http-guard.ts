import { types } from 'node:util';
import { Call } from '../calls/call.js';
import { startAsPromise } from '../calls/kinds/promise.js';
import { MethodPipeline } from '../calls/pipeline.js';
import { createPlan } from '../calls/plan.js';
import type { Breaker } from '../circuit/breaker.js';
import { isFailureStatus } from '../failures/http-failure.js';
import { isStarved } from '../interop/node-stream.js';
import { isByteStream, isNodeStream } from '../interop/shapes.js';
import { isBadRequest } from './bad-request.js';
import { askForChanges } from './before-attempt.js';
import type { Changes, Exchange } from './exchange.js';
import type { HttpSettings, RequestAttempt } from './http-options.js';

const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY', 'PUT', 'DELETE']);

/** The key of requests to `data:` URLs, and of those whose URL cannot be read. */
const NO_HOST = '(no host)';

/** By shape, for the sake of Jest's realms and of `undici`'s own classes. */
function canBeSentAgain(body: unknown): boolean {
  if (typeof body !== 'object' || body === null) return true;
  if (ArrayBuffer.isView(body) || types.isAnyArrayBuffer(body)) return true;
  const tag: unknown = Reflect.get(body, Symbol.toStringTag);
  // The form-data package has the tag too, and is a stream.
  return !('pipe' in body) && ['Blob', 'File', 'FormData', 'URLSearchParams'].includes(String(tag));
}

function send(call: Call, changes?: Changes): Promise<unknown> {
  const exchange = call.self as Exchange;
  const signal = call.mayBeCutOff ? call.signal : undefined;
  const { stopwatch } = call;
  // A host cannot answer an upload that it has yet to get.
  if (stopwatch && isNodeStream(exchange.body)) {
    exchange.body.once('end', stopwatch.beginOwnTime.bind(stopwatch));
  }
  const mayRepeat = call.attemptNumber < (call.plan.retry?.attempts ?? 1);
  return Promise.resolve(exchange.send(signal, mayRepeat, changes)).then((response) => {
    // Ends the call uncounted, as after a mistake. The caller still gets the response.
    if (exchange.isExcused) call.threw(undefined);
    return response;
  });
}

async function sendAfter(hook: (request: RequestAttempt) => unknown, call: Call): Promise<unknown> {
  const exchange = call.self as Exchange;
  // The caller goes on while the hook runs, whose errors and delays are not the host's.
  exchange.keep();
  exchange.isExcused = true;
  const changes = await askForChanges(hook, exchange, call.attemptNumber);
  if (call.isCutOff) throw call.error;
  exchange.isExcused = false;
  return send(call, changes);
}

function isMistake(error: unknown, self: unknown): boolean {
  const { isExcused, body } = self as Exchange;
  return isExcused || isBadRequest(error, body);
}

function isHeldUp(self: unknown): boolean {
  const { isExcused, body } = self as Exchange;
  return isExcused || isStarved(body);
}

/** Takes one client's requests through a circuit. */
export class HttpGuard {
  private readonly once: MethodPipeline;
  private readonly retried: MethodPipeline;

  constructor(
    readonly breaker: Breaker,
    handleKey: string | undefined,
    private readonly settings: HttpSettings,
    label: string,
  ) {
    const {
      key = handleKey === undefined ? undefined : false,
      timeout,
      idleTimeout,
      retry,
    } = settings;
    const keyOf = function (this: unknown): unknown {
      if (key === false) return handleKey;
      const request = (this as Exchange).describe(key !== undefined);
      if (request === undefined) return NO_HOST;
      return key ? key(request) : request.url.host || NO_HOST;
    };
    const common = {
      label,
      site: { inFlight: 0 },
      signalIndex: 0,
      key: key === false && handleKey === undefined ? undefined : keyOf,
      timeout,
      idleTimeout,
      isFailureResult: isFailureStatus,
      isMistake,
      isHeldUp,
    };
    const method = settings.beforeAttempt
      ? sendAfter.bind(undefined, settings.beforeAttempt)
      : send;
    this.once = new MethodPipeline(createPlan(breaker, common), method, startAsPromise);
    // A method's rule gets its instance as `this`. Here that would be the exchange.
    const rules = retry && { ...retry, if: retry.if?.bind(undefined) };
    this.retried = new MethodPipeline(
      createPlan(breaker, { ...common, retry: rules }),
      method,
      startAsPromise,
    );
  }

  send(exchange: Exchange): Promise<unknown> {
    const { callerSignal, body } = exchange;
    const pipeline = this.isRepeatable(exchange) ? this.retried : this.once;
    // As an argument, a stream has its errors heard for as long as the client cannot hear them.
    const call = new Call(
      pipeline,
      exchange,
      isByteStream(body) ? [callerSignal, body] : [callerSignal],
    );
    const answer = startAsPromise(call);
    // Still in the caller's turn, so nothing has been reused yet.
    if (call.state === 'queued') exchange.keep();
    return call.trackAwaiters(answer);
  }

  private isRepeatable(exchange: Exchange): boolean {
    const { retry, idempotent } = this.settings;
    if (retry === undefined || !canBeSentAgain(exchange.body)) return false;
    const request = exchange.describe(typeof idempotent === 'function');
    if (request === undefined) return false;
    if (typeof idempotent !== 'function') return idempotent ?? IDEMPOTENT.has(request.method);
    return this.breaker.callbacks.test('idempotent', () => idempotent(request), false) ?? false;
  }
}
