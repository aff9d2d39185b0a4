import { Context, runIn } from '../context.js';
import type { Deadline } from './deadline.js';

/** While none is open, no call looks for one. */
export const deadlines = { open: 0 };

function setsDeadline(context: Context): boolean {
  if (context.deadline?.hasLapsed) context.close();
  return context.isOpen && context.deadline !== undefined;
}

export function deadlineOf(context: Context | undefined): Deadline | undefined {
  return context?.find(setsDeadline)?.deadline ?? undefined;
}

export function currentDeadline(): Deadline | undefined {
  return deadlines.open === 0 ? undefined : deadlineOf(Context.current());
}

/** The milliseconds until the deadline of the present code, or `undefined` if it has none. */
export function timeLeft(): number | undefined {
  const left = currentDeadline()?.left ?? Infinity;
  return left === Infinity ? undefined : Math.floor(left);
}

const passesMoreOn = ({ partition, attempt, fallbackOf }: Context): boolean =>
  (partition ?? attempt ?? fallbackOf) !== undefined;

/** Runs `work`, and all that it starts, with no deadline. Its calls are still inner calls. */
export function outsideDeadline<T>(work: () => T): T {
  if (currentDeadline() === undefined) return work();
  const around = Context.current();
  // These contexts never close, so work that starts itself anew would keep all its earlier ones.
  const earlier = around?.find((each) => each.deadline === null && !passesMoreOn(each));
  if (earlier) earlier.parent = earlier.parent?.find(passesMoreOn);
  const context = new Context().open(around?.find(passesMoreOn));
  context.deadline = null;
  return runIn(context, true, () => work(), undefined);
}
