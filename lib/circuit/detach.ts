/** Runs a subscriber or a logger apart from the deadline and the job of the call that set it off. */
export type Detach = (work: () => void) => void;

export const runAsIs: Detach = (work) => {
  work();
};
