import { Context, runIn } from '../context.js';
import type { Job } from '../background/job.js';
import type { Deadline } from './deadline.js';

/** Counts jobs too. While none is open, no call looks for either. */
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

export function jobOf(context: Context | undefined): Job | undefined {
  return context?.find(({ job }) => job !== undefined)?.job ?? undefined;
}

const passesMoreOn = ({ partition, attempt, fallbackOf, job }: Context): boolean =>
  (partition ?? attempt ?? fallbackOf ?? job ?? undefined) !== undefined;

function runOutside<T>(work: () => T, leavesJob: boolean): T {
  if (deadlines.open === 0) return work();
  const around = Context.current();
  const job = jobOf(around);
  if (deadlineOf(around) === undefined && !(leavesJob && job)) return work();
  // These contexts never close, so work that starts itself anew would keep all its earlier ones.
  const earlier = around?.find((each) => each.deadline === null && !passesMoreOn(each));
  if (earlier) earlier.parent = earlier.parent?.find(passesMoreOn);
  const context = new Context().open(around?.find(passesMoreOn));
  context.deadline = null;
  if (leavesJob || job === undefined) context.job = null;
  return runIn(context, true, () => work(), undefined);
}

/** Runs `work`, and all that it starts, with no deadline. Its calls are still inner calls. */
export function outsideDeadline<T>(work: () => T): T {
  return runOutside(work, false);
}

/** The same for work that serves other callers too, and so is no part of a job either. */
export function detached<T>(work: () => T): T {
  return runOutside(work, true);
}
