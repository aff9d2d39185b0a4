import type { Answer } from '../fallback.js';

type Reader = (answer: Answer) => void;

/** An answer that comes after a wait, for a retry or for a slot. */
export class Later {
  isDeserted = false;
  private answer: Answer | undefined = undefined;
  private readonly readers = new Set<Reader>();

  /** `onDeserted` runs when the last reader leaves before the answer has come. */
  constructor(private readonly onDeserted: () => void) {}

  get hasReaders(): boolean {
    return this.readers.size > 0;
  }

  /** Returns the way to leave. */
  read(reader: Reader): () => void {
    if (this.answer) reader(this.answer);
    else this.readers.add(reader);
    return () => {
      if (!this.readers.delete(reader) || this.hasReaders || this.answer) return;
      this.isDeserted = true;
      this.onDeserted();
    };
  }

  give(answer: Answer): void {
    this.answer = answer;
    for (const reader of this.readers) reader(answer);
    this.readers.clear();
  }

  /** Gives what `work` returns or throws. */
  giveResultOf(work: () => unknown): void {
    let answer: Answer;
    try {
      answer = { isError: false, value: work() };
    } catch (error) {
      answer = { isError: true, value: error };
    }
    this.give(answer);
  }
}

/** What the caller of a call that went wrong, or has to wait, will get. */
export type Reply = Answer | Later;
