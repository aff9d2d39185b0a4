import { type Attributes, trace } from '@opentelemetry/api';
import type { EventHub, EventOf } from '../../circuit/events/event-hub.js';
import { NAMESPACE, namespaced } from './names.js';

const MARKED = ['refusal', 'timeout', 'retry', 'fallback'] as const;

function detailsOf(event: EventOf<(typeof MARKED)[number]>): Attributes {
  switch (event.type) {
    case 'refusal':
      return {
        code: event.code,
        retry_after_ms: event.retryAfterMs,
        limit_cause: event.limit?.cause,
        queued_ms: event.queuedMs,
      };
    case 'timeout':
      return { timeout_ms: event.timeoutMs };
    case 'retry':
      return { attempt: event.attempt, delay_ms: event.delayMs, denied: event.denied };
    case 'fallback':
      return {};
  }
}

function mark(type: string, attributes: Attributes): void {
  const span = trace.getActiveSpan();
  if (span?.isRecording()) span.addEvent(`${NAMESPACE}.${type}`, namespaced(attributes));
}

/** Marks on the caller's span what went wrong. A call that succeeds pays nothing for it. */
export function markSpans(events: EventHub): void {
  events.stream(MARKED).subscribe((event) => {
    mark(event.type, { name: event.name, key: event.key, ...detailsOf(event) });
  });
}

/** Needs an event from every call, so it is only for applications that pay for those already. */
export function markQueueTimes(events: EventHub): void {
  events.stream(['call']).subscribe(({ name, key, queuedMs }) => {
    if (queuedMs !== undefined) mark('queued', { name, key, queued_ms: queuedMs });
  });
}
