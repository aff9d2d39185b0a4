import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import { catchError, defer, Observable, of } from 'rxjs';
import { DeadlineScope } from '../../calls/deadlines/deadline-scope.js';
import { subscribeWithin } from '../../calls/deadlines/subscribe-within.js';
import type { Environment } from '../../circuit/environment.js';
import { isDeadlineError } from '../../errors/deadline-errors.js';
import { breakOffIfBegun, responseOf } from '../replies/response.js';
import { untilDisconnect } from './disconnect.js';
import { type RequestSettings, settingsOn } from './request-options.js';

// Nest's metadata. The second belongs to an optional package, which must not be imported.
const SSE = '__sse__';
const HANDLER_TYPE = 'microservices:handler_type';
const EVENT_HANDLER = 2;

/** A stream of events is meant to stay open, and nobody waits for an event's handler. */
function isRequest(handler: object): boolean {
  return (
    !Reflect.getMetadata(SSE, handler) &&
    Reflect.getMetadata(HANDLER_TYPE, handler) !== EVENT_HANDLER
  );
}

/** Nest makes an Observable of any handler's result. */
function mayGivePromise(context: ExecutionContext): boolean {
  const handler = context.getHandler();
  const { prototype } = context.getClass() as { prototype: object };
  const type: unknown = Reflect.getMetadata('design:returntype', prototype, handler.name);
  return type !== Observable && !Reflect.getMetadata(SSE, handler);
}

/** The requests that one of these has taken on. */
const taken = new WeakSet<ExecutionContext>();

/** The outermost of a request's applies the settings of its route, else its controller, else the module. */
export class RequestInterceptor implements NestInterceptor {
  constructor(
    private readonly settings: RequestSettings,
    private readonly environment: () => Environment,
  ) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    if (taken.has(context)) return next.handle();
    taken.add(context);
    const handler = context.getHandler();
    const settings = {
      ...this.settings,
      ...settingsOn(context.getClass()),
      ...settingsOn(handler),
    };
    let answer = defer(() => next.handle()) as Observable<unknown>;
    const runIn = (open: () => DeadlineScope): void => {
      const inner = answer;
      answer = new Observable((subscriber) => {
        subscribeWithin(open(), inner, subscriber, mayGivePromise(context));
      });
    };
    const { deadline: length, cancelOnDisconnect } = settings;
    if (length && isRequest(handler)) {
      runIn(() => new DeadlineScope({ environment: this.environment(), length }));
    }
    const response = cancelOnDisconnect && responseOf(context);
    if (response) runIn(() => untilDisconnect(response, this.environment()));
    // A stream of events has an event for errors.
    if (Reflect.getMetadata(SSE, handler)) return answer;
    // Here and not in our filter, which the user's may outrank.
    return answer.pipe(
      catchError((error: unknown) => {
        if (isDeadlineError(error) && breakOffIfBegun(context)) return of(undefined);
        throw error;
      }),
    );
  }
}
