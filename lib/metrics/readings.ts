import type { Breaker } from '../circuit/breaker.js';
import { type CircuitLimit, STATES } from '../circuit/state.js';

export type Reading = readonly [value: number, labels: Record<string, string>];

export interface Measure {
  readonly help: string;
  readonly labels: readonly string[];
  read(breaker: Breaker): Reading[];
}

const CAUSES: readonly CircuitLimit['cause'][] = ['latency', 'errors', 'recovery'];

/** Always there for an adaptive circuit: a series that vanishes keeps its last value in some stores. */
function limitFigure(figure: 'concurrency' | 'rate'): Measure['read'] {
  return ({ root }) => (root.machine.policy.limit ? [[root.limit?.[figure] ?? 0, {}]] : []);
}

/** What every integration reports. It is read when collected, so calls pay nothing for it. */
export const MEASURES = {
  state: {
    help: "1 for the circuit's present state, 0 for the others.",
    labels: ['state'],
    read: ({ root }) => {
      const present = root.machine.current().state;
      return STATES.map((state) => [Number(state === present), { state }]);
    },
  },
  calls: {
    help: 'Calls by outcome, those of all keys included.',
    labels: ['outcome'],
    read: ({ root }) =>
      Object.entries({ ...root.calls }).map(([outcome, count]) => [count, { outcome }]),
  },
  transitions: {
    help: 'Changes of state, those of all keys included.',
    labels: ['from', 'to'],
    // Zeroes too: a series that is born at 1 shows no increase.
    read: ({ reporter }) =>
      STATES.flatMap((from) =>
        STATES.filter((to) => to !== from && (from !== 'closed' || to !== 'half-open')).map(
          (to): Reading => [reporter.transitions[from][to], { from, to }],
        ),
      ),
  },
  keys: {
    help: 'Keys of a keyed circuit in each state.',
    labels: ['state'],
    read: ({ keys }) => (keys ? STATES.map((state) => [keys.byState[state], { state }]) : []),
  },
  limiting: {
    help: '1 while an adaptive circuit is limiting calls for this cause, and 1 for each key that is.',
    labels: ['cause'],
    read: ({ root, keys }) => {
      if (root.machine.policy.limit === undefined) return [];
      const causes = [root, ...(keys?.limited ?? [])].map(({ limit }) => limit?.cause);
      return CAUSES.map((cause) => [causes.filter((each) => each === cause).length, { cause }]);
    },
  },
  limitConcurrency: {
    help: 'The calls at once that an adaptive circuit is limiting to, or 0 for no such limit.',
    labels: [],
    read: limitFigure('concurrency'),
  },
  limitRate: {
    help: 'The calls a second that an adaptive circuit is limiting to, or 0 for no such limit.',
    labels: [],
    read: limitFigure('rate'),
  },
  retries: {
    help: "Retries made, and those denied by the budget or the circuit's state, those of all keys included.",
    labels: ['outcome'],
    read: ({ root, isRetried }) =>
      isRetried
        ? Object.entries(root.retries.totals).map(([outcome, count]) => [count, { outcome }])
        : [],
  },
  retryBudget: {
    help: "The retries that the circuit's budget would pay for now. Keys have budgets of their own.",
    labels: [],
    read: ({ root, isRetried }) => (isRetried ? [[root.retries.left, {}]] : []),
  },
  queued: {
    help: 'Calls that are waiting for a slot, those of all keys included.',
    labels: [],
    // Calls may still be waiting in a queue that has just been turned off.
    read: ({ settings, root: { queued } }) =>
      settings.maxQueued > 0 || queued > 0 ? [[queued, {}]] : [],
  },
  backgroundWaiting: {
    help: 'Background calls that are waiting for their turn, those of all keys included.',
    labels: [],
    read: ({ root: { background } }) => (background ? [[background.waiting, {}]] : []),
  },
  backgroundRate: {
    help: 'The background calls a second that an adaptive circuit lets start, or 0 with no job.',
    labels: [],
    read: ({ root: { background, machine } }) =>
      background && machine.policy.limit ? [[background.figures.rate ?? 0, {}]] : [],
  },
  store: {
    help: '1 while a shared circuit reaches its store, else 0.',
    labels: [],
    read: ({ sharing }) => (sharing ? [[Number(sharing.status === 'connected'), {}]] : []),
  },
} satisfies Record<string, Measure>;

export function readAll(measure: Measure, breakers: readonly Breaker[]): Reading[] {
  return breakers.flatMap((breaker) =>
    measure
      .read(breaker)
      .map(([value, labels]): Reading => [value, { name: breaker.name, ...labels }]),
  );
}
