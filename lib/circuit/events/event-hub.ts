import { channel } from 'node:diagnostics_channel';
import { Observable, type Observer } from 'rxjs';
import type { Detach } from '../detach.js';
import type { AnyEvent, CircuitEvent } from './events.js';
import { SafeObservable } from './safe-observable.js';

const diagnostics = channel('nestjs-circuit-breaker');

type EventType = AnyEvent['type'];
export type EventOf<Type extends EventType> = Extract<AnyEvent, { type: Type }>;

export const EVENT_TYPES: readonly CircuitEvent['type'][] = [
  'state-change',
  'call',
  'refusal',
  'timeout',
  'fallback',
];

interface Listener {
  readonly subscriber: Observer<never>;
  /** Events published before the listener came may still be queued, and are not for it. */
  readonly after: number;
}

/** Delivers an application's events in order, even when a subscriber causes more of them. */
export class EventHub {
  private readonly listeners: Record<EventType, Set<Listener>> = {
    'state-change': new Set(),
    'limit-change': new Set(),
    retry: new Set(),
    call: new Set(),
    refusal: new Set(),
    timeout: new Set(),
    fallback: new Set(),
  };
  private readonly queue: (() => void)[] = [];
  private published = 0;
  private callListeners = 0;
  private completed = false;

  constructor(
    private readonly report: (error: unknown) => void,
    private readonly detach: Detach,
  ) {}

  /** `wants('call')` for the hot path. */
  get wantsCalls(): boolean {
    return this.callListeners > 0 || diagnostics.hasSubscribers;
  }

  wants(type: EventType): boolean {
    return this.listeners[type].size > 0 || diagnostics.hasSubscribers;
  }

  publish(event: AnyEvent): void {
    const number = ++this.published;
    const deliver = (): void => {
      for (const listener of this.listeners[event.type]) {
        if (number > listener.after) listener.subscriber.next(event as never);
      }
      diagnostics.publish(event);
    };
    this.inTurn(this.detach.bind(undefined, deliver));
  }

  stream<Type extends EventType>(types: readonly Type[]): Observable<EventOf<Type>> {
    return this.safe(
      new Observable<EventOf<Type>>((subscriber) => {
        if (this.completed) {
          subscriber.complete();
          return;
        }
        const listener: Listener = { subscriber, after: this.published };
        for (const type of types) this.listeners[type].add(listener);
        this.callListeners = this.listeners.call.size;
        return () => {
          for (const type of types) this.listeners[type].delete(listener);
          this.callListeners = this.listeners.call.size;
        };
      }),
    );
  }

  safe<T>(source: Observable<T>): Observable<T> {
    return new SafeObservable(source, this.report);
  }

  /** Runs `work` now, and holds back the events that it causes until it is done. */
  withoutInterruption(work: () => void): void {
    if (this.queue.length > 0) work();
    else this.inTurn(work);
  }

  complete(): void {
    this.completed = true;
    this.inTurn(() => {
      for (const listeners of Object.values(this.listeners)) {
        for (const listener of listeners) listener.subscriber.complete();
      }
    });
  }

  private inTurn(work: () => void): void {
    if (this.queue.push(work) > 1) return;
    for (const next of this.queue) {
      try {
        next();
      } catch (error) {
        this.report(error);
      }
    }
    this.queue.length = 0;
  }
}
