import type { Breaker } from '../circuit/breaker.js';
import { STATES } from '../circuit/state.js';

export type Reading = readonly [value: number, labels: Record<string, string>];

export interface Measure {
  readonly help: string;
  readonly labels: readonly string[];
  read(breaker: Breaker): Reading[];
}

/** What every integration reports. It is read when collected, so calls pay nothing for it. */
export const MEASURES = {
  state: {
    help: "1 for the circuit's present state, 0 for the others.",
    labels: ['state'],
    read: ({ root }) => {
      const present = root.current().state;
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
