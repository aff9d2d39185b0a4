import { types } from 'node:util';
import type { Breaker } from '../circuit/breaker.js';
import { fieldsOf } from '../interop/fields.js';

// Arguments cannot be copied, so a call that runs late sees what its caller has done to them since.
// An outline is a few of their values, enough to notice the usual ways of reusing one.

const MOST_FIELDS = 16;

export type Outline = readonly unknown[] | undefined;

function outlineOfCollection(value: unknown): unknown[] | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  if (Array.isArray(value) || ArrayBuffer.isView(value)) {
    const list = value as ArrayLike<unknown>;
    return [list.length, list[0], list[list.length >> 1], list[list.length - 1]];
  }
  const isKeyed = 'size' in value && (types.isMap(value) || types.isSet(value));
  return isKeyed ? [value.size, value.keys().next().value] : undefined;
}

function outlineOfFields(value: unknown): unknown[] | undefined {
  // Streams, requests, clients and signals change by themselves.
  if (typeof value !== 'object' || value === null) return undefined;
  if ('on' in value || 'addEventListener' in value) return undefined;
  const fields = fieldsOf(value, MOST_FIELDS);
  return fields.concat(...fields.map((each) => outlineOfCollection(each) ?? []));
}

/** Only a queued call has its objects' `fields` outlined. With `retry` every call is, which must stay cheap. */
export function outlineOf(args: readonly unknown[], fields: boolean): Outline {
  let outline: unknown[] | undefined;
  try {
    for (const argument of args) {
      const part =
        outlineOfCollection(argument) ?? (fields ? outlineOfFields(argument) : undefined);
      if (part) outline = outline ? outline.concat(part) : part;
    }
  } catch {
    return undefined;
  }
  return outline;
}

/** The call goes ahead: an argument may be shared on purpose. */
export function warnIfChanged(
  { label, breaker }: { label: string; breaker: Breaker },
  before: Outline,
  now: Outline,
  when: string,
): void {
  if (before?.length === now?.length && before?.every((each, at) => Object.is(each, now?.[at]))) {
    return;
  }
  breaker.reporter.adviseOnce(
    `an argument of ${label} was changed ${when}, and the method runs with what it holds now. ` +
      'If the caller reuses an array or an object, pass a copy, such as [...batch], or await the call first.',
    `arguments ${label}`,
  );
}
