import type { Config } from '../config.js';

/** Stands in for a timeout: long enough that a slow spell or a large batch is left alone. */
const LEAST_PATIENCE_MS = 10_000;
const PATIENCE_IN_LATENCIES = 20;
/** A dependency that is this many times slower may still serve everything. */
const HARMLESS_SLOWDOWN = 6;
/** Of the patience: any later, and a queue would be past saving when it shows. */
const LATEST_SHARE = 0.6;
/** Most calls take less than this multiple of the usual. */
const USUAL_SPREAD = 1.3;
/** Of the patience: a queue this long keeps the dependency busy, and leaves room for the tail. */
const QUEUE_SHARE = 0.58;
/** The usual latency must not follow a queue as it grows. */
const LEAST_MEMORY_MS = 60_000;
const MEMORY_IN_TIMEOUTS = 30;
const FIRST_ANSWERS = 10;

/** What is usual for one dependency, and from that, how long is too long. */
export class Latency {
  usual = 0;
  /** Of the latest success or probe. */
  last = 0;
  private answers = 0;
  private learntAt = 0;

  constructor(private readonly config: Config) {}

  get isKnown(): boolean {
    return this.answers > 0;
  }

  get isPatient(): boolean {
    return this.config.settings.deadline === undefined;
  }

  /** With no timeout and no answer yet, how long is too long is a guess. */
  get isGuessed(): boolean {
    return !this.isKnown && this.isPatient;
  }

  /** After this long, a call is given up on. */
  get patience(): number {
    const { deadline } = this.config.settings;
    return deadline ?? Math.max(LEAST_PATIENCE_MS, PATIENCE_IN_LATENCIES * this.usual);
  }

  /** Early, because an overload of three times has tripled the queue by when a call shows it. */
  get late(): number {
    const { patience, usual } = this;
    if (!this.isKnown) return patience;
    const early = Math.max(
      patience / 4,
      Math.min(HARMLESS_SLOWDOWN * usual, LATEST_SHARE * patience),
    );
    return Math.min(patience, Math.max(early, USUAL_SPREAD * usual));
  }

  /** No answer for this long is a hang. With a timeout, that is certain only when it has run out. */
  get silence(): number {
    return this.isPatient ? Math.max(this.patience, 1.5 * this.last) : this.patience;
  }

  /** What a cap aims at. Never less than the dependency takes anyway. */
  get target(): number {
    const { patience, usual } = this;
    return Math.max(QUEUE_SHARE * patience, Math.min(USUAL_SPREAD * usual, 0.9 * patience));
  }

  /** A cheap test that nearly every healthy call fails. */
  mayBeLate(age: number): boolean {
    return 4 * age >= (this.config.settings.deadline ?? LEAST_PATIENCE_MS);
  }

  learn(took: number, now: number): void {
    // One answer a millisecond is plenty.
    if (now === this.learntAt && this.answers > FIRST_ANSWERS) return;
    const memory = Math.max(LEAST_MEMORY_MS, MEMORY_IN_TIMEOUTS * this.patience);
    const weight = Math.max(1 / ++this.answers, Math.min(1, (now - this.learntAt) / memory));
    const sample = this.answers > FIRST_ANSWERS ? Math.min(took, 2 * this.usual + 1) : took;
    this.usual += (sample - this.usual) * weight;
    this.learntAt = now;
  }

  /** The dependency takes this long whatever the load. */
  accept(took: number, now: number): void {
    this.usual = took;
    this.learntAt = now;
  }
}
