import { types } from 'node:util';
import { fieldsOf } from './fields.js';

/** Of one object or cache. Late results come in floods. */
const MOST_VALUES = 1000;

const valuesOf = (holder: unknown): unknown[] => fieldsOf(holder, MOST_VALUES);

/**
 * What a call's caller gave it, and what its instance keeps in a field or a `Map`. The value of a
 * memoised promise is added before the turn is over.
 */
export function heldBy(self: unknown, args: readonly unknown[]): Set<unknown> {
  const kept = valuesOf(self).flatMap((each) => (types.isMap(each) ? valuesOf(each) : [each]));
  const held = new Set([self, ...kept, ...args, ...args.flatMap(valuesOf)]);
  for (const each of kept) {
    // Not a subclass's `then`, which may start a request.
    if (types.isPromise(each) && each.constructor.name === 'Promise') {
      each.then(held.add.bind(held), () => undefined);
    }
  }
  return held;
}
