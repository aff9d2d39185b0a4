import { from, Observable, type Subscriber } from 'rxjs';

/** Work at the head of a pipe that runs whether or not anyone subscribes. */
export interface Origin {
  readonly type: 'connectable' | 'subject' | 'promise';
  /** Subscribing to it starts nothing. */
  readonly source: Observable<unknown>;
}

/** The inside of RxJS 7's Observables, which is the only place that tells hot from cold. */
interface Link {
  readonly source?: Link;
  readonly operator?: unknown;
  /** Set on what `publish()` gives, once it is connected. */
  readonly _connection?: unknown;
  readonly _subscribe?: unknown;
}

const FROM_PROMISE = String((from(Promise.resolve()) as unknown as Link)._subscribe);

/** A guarded hot result, which tells an outer guard that it is hot too. */
export class HotObservable extends Observable<unknown> {
  readonly origin: Origin;

  /** With nothing `watched`, the outer guard watches this stream, and so sees what its fallback did. */
  constructor(
    subscribe: (subscriber: Subscriber<unknown>) => void,
    type: Origin['type'],
    watched?: Observable<unknown>,
  ) {
    super(subscribe);
    this.origin = { type, source: watched ?? this };
  }
}

export function originOf(stream: Observable<unknown>): Origin | undefined {
  let link = stream as unknown as Link;
  let isPiped = false;
  for (;;) {
    const { source, operator } = link;
    if (link instanceof HotObservable) {
      return isPiped && link.origin.type === 'subject' ? undefined : link.origin;
    }
    if (source === undefined || link._connection) break;
    isPiped ||= operator !== undefined;
    link = source;
  }
  const source = link as unknown as Observable<unknown>;
  if ('connect' in link) return { type: 'connectable', source };
  if ('observers' in link) {
    // Operators after a Subject often do the real work, and a WebSocketSubject connects when subscribed.
    return isPiped || 'destination' in link ? undefined : { type: 'subject', source };
  }
  return String(link._subscribe) === FROM_PROMISE ? { type: 'promise', source } : undefined;
}
