import type { FleetRecord, FleetReply } from './protocol.js';

/** More than the store lists. */
const MOST_EXPECTED = 100;

/**
 * What this instance has seen of one circuit's data, which tells when the store has gone back. A
 * revision alone would not: the first write after a failover carries it past every reader's.
 */
export class History {
  /** The revision up to which everything has been read. */
  cursor = 0;
  /** Something newer than the cursor is known, which the store must be asked about. */
  isAhead = false;
  private born = 0;
  private lastAction = 0;
  /** Actions that the store must still list. */
  private expected: readonly number[] = [];

  heard({ revision, action }: FleetRecord): void {
    this.isAhead ||= revision > this.cursor;
    if (action === undefined || action.generation <= this.lastAction) return;
    this.lastAction = action.generation;
    if (this.expected.length < MOST_EXPECTED) this.expected = [...this.expected, action.generation];
  }

  /** Call it as a poll leaves. The result takes the answer, and says whether the store went back. */
  ask(): (reply: FleetReply) => boolean {
    const { expected, cursor } = this;
    this.isAhead = false;
    return ({ born, revision, actions, cursor: next }) => {
      const wentBack =
        (this.born !== 0 && born !== this.born) ||
        revision < cursor ||
        expected.some((action) => !actions.includes(action));
      const heardSince = this.expected
        .slice(expected.length)
        .filter((action) => !actions.includes(action));
      this.expected = [...actions.slice(-1), ...heardSince];
      this.lastAction = Math.max(revision, ...heardSince);
      this.born = born;
      this.cursor = wentBack ? 0 : next;
      return wentBack;
    };
  }
}
