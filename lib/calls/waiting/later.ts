import type { Answer } from '../fallback.js';

type Reader = (answer: Answer) => void;

/** An answer that comes after a wait, for a retry or for a slot. */
export class Later {
  isDeserted = false;
  private answer: Answer | undefined = undefined;
  /** Nearly every call has one reader, and a set would be the largest part of a waiting call. */
  private first: Reader | undefined = undefined;
  private others: Set<Reader> | undefined = undefined;

  /** `wait` is told when the last reader leaves before the answer has come. */
  constructor(private readonly wait: { deserted(): void }) {}

  get hasReaders(): boolean {
    return this.first !== undefined || Boolean(this.others?.size);
  }

  /** Returns the way to leave. */
  read(reader: Reader): () => void {
    if (this.answer) reader(this.answer);
    else if (this.hasReaders) (this.others ??= new Set()).add(reader);
    else this.first = reader;
    return this.leave.bind(this, reader);
  }

  give(answer: Answer): void {
    this.answer = answer;
    this.first?.(answer);
    for (const reader of this.others ?? []) reader(answer);
    this.first = this.others = undefined;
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

  private leave(reader: Reader): void {
    if (this.first === reader) this.first = undefined;
    else if (!this.others?.delete(reader)) return;
    if (this.hasReaders || this.answer) return;
    this.isDeserted = true;
    this.wait.deserted();
  }
}

/** What the caller of a call that went wrong, or has to wait, will get. */
export type Reply = Answer | Later;
