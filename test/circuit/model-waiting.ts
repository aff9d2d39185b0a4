import { Model } from './model.js';

interface Call {
  id: number;
  retry?: { attempts: number; delay: number; maxDelay: number; within?: number };
  began: number;
  /** The attempts that have run. */
  attempts: number;
  stage: 'running' | 'queued' | 'resting' | 'answered';
  since: number;
  /** When the present stage ends by itself, and by which clock. */
  alarm?: { at: number; kind: string };
  permit?: object;
  lastError?: string;
  queuedFor?: number;
}

/**
 * The rules of retries and the queue, around the model of the states, and as plainly: one list of
 * calls, searched whenever something is wanted.
 */
export class WaitingModel {
  readonly circuit: Model;
  /** For each call, when its attempts began, and what its caller got when. */
  readonly stories: string[][] = [];
  /** The ids of calls, in the order that their attempts began. */
  readonly order: number[] = [];
  /** The cases that have come up. */
  readonly seen = new Set<string>();
  /** Two different clocks ran out in one millisecond, and no rule says which comes first. */
  isAmbiguous = false;
  private made = 0;
  private denied = 0;
  private hundredths: number;
  /** The shares of their time that attempts cut short have had since the last answer. */
  private silence = 0;
  /** The start of the first of those that was ignored. The work of none ever ends. */
  private hangsSince = Infinity;
  private answeredAt = -Infinity;
  private readonly latencies: number[] = [];
  /** In the order that they entered their stages. */
  private calls: Call[] = [];

  constructor(
    private readonly options,
    private readonly jitter: number,
  ) {
    this.circuit = new Model({ ...options, timeout: undefined, maxConcurrent: undefined });
    this.hundredths = 100 * options.retryBudget.reserve;
  }

  get retries() {
    return { made: this.made, denied: this.denied, budget: Math.floor(this.hundredths / 100) };
  }

  in(...stages: Call['stage'][]) {
    return this.calls.filter(({ stage }) => stages.includes(stage));
  }

  call(retry: Call['retry']) {
    const { now } = this.circuit;
    const id = this.stories.push([]) - 1;
    this.ask({ id, retry, began: now, attempts: 0, stage: 'resting', since: now });
  }

  /** `value` is what the attempt gave or threw. Its slot stays free until `handOn()`. */
  settle(call: Call, outcome: string, value: string, retryAfter = 0) {
    const { totals } = this.circuit;
    const successes = totals.succeeded;
    this.circuit.settle(call.permit, outcome);
    // A slow success counts as a failure, and earns nothing.
    if (totals.succeeded > successes) this.credit(this.options.retryBudget.percent);
    if (outcome === 'succeeded') {
      this.answeredAt = this.circuit.now;
      this.latencies.push(this.circuit.now - call.since);
      this.endSilence();
    }
    if (outcome === 'failed') {
      call.lastError = value;
      this.retryOrAnswer(call, retryAfter);
    } else this.answer(call, value);
    this.emptyQueueIfOpen();
  }

  handOn() {
    while (this.free > 0 && this.in('queued').length > 0) {
      const [call] = this.in('queued');
      this.note('had its turn', call);
      this.run(call);
    }
  }

  abort(call: Call) {
    this.note(`aborted while ${call.stage}`, call);
    if (call.stage === 'queued') this.circuit.totals.ignored++;
    if (call.stage !== 'running' && call.attempts > 0) this.credit(100);
    this.answer(call, call.lastError ?? 'aborted');
  }

  control(action: string) {
    this.circuit.control(action);
    if (action === 'reset') {
      this.credit(Infinity);
      this.endSilence();
    }
    this.emptyQueueIfOpen();
  }

  advance(milliseconds: number) {
    for (let step = 0; step < milliseconds; step++) {
      this.circuit.advance(1);
      for (let due = this.due; due.length > 0; due = this.due) {
        this.isAmbiguous ||= due.some(({ alarm }) => alarm?.kind !== due[0].alarm?.kind);
        this.ring(due[0]);
      }
      this.handOn();
    }
  }

  private get due() {
    return this.calls.filter(({ alarm }) => alarm?.at === this.circuit.now);
  }

  private get free() {
    return (this.options.maxConcurrent ?? Infinity) - this.in('running').length;
  }

  /** Why the circuit wants no retry now, if so. */
  private get trouble() {
    const { state, isRamping } = this.circuit;
    if (state !== 'closed') return state;
    return isRamping ? 'ramping' : undefined;
  }

  private ask(call: Call) {
    const { state } = this.circuit;
    const { maxQueued, queueTimeout } = this.options;
    const ahead = this.in('queued').length;
    if (state === 'open') this.refuse(call, 'CIRCUIT_OPEN', 'open');
    else if (this.free > 0 && ahead === 0) this.run(call);
    else if (state === 'half-open') this.refuse(call, 'CIRCUIT_BUSY', 'no queue in half-open');
    else if (ahead - this.free >= maxQueued) this.refuse(call, 'CIRCUIT_BUSY', 'no room');
    else {
      if (this.free > 0) this.note('queued though a slot was free', call);
      this.enter(call, 'queued', queueTimeout);
    }
  }

  private run(call: Call) {
    const permit = this.circuit.admit();
    if (typeof permit === 'string') {
      if (call.stage === 'queued') this.note('refused by the ramp at its turn', call);
      this.answer(call, permit);
      return;
    }
    call.permit = permit;
    call.queuedFor = call.stage === 'queued' ? this.circuit.now - call.since : 0;
    if (++call.attempts > 1) this.made++;
    this.order.push(call.id);
    this.stories[call.id].push(`ran at ${this.circuit.now}`);
    this.enter(call, 'running', this.options.timeout);
  }

  private retryOrAnswer(call: Call, retryAfter: number) {
    const { attempts = 1, delay = 0, maxDelay = 0 } = call.retry ?? {};
    const drawn = Math.ceil(this.jitter * Math.min(maxDelay, delay * 2 ** (call.attempts - 1)));
    const wait = Math.max(drawn, retryAfter);
    if (call.attempts >= attempts) this.giveUp(call, 'no attempts left');
    else if (retryAfter > maxDelay) this.giveUp(call, 'Retry-After beyond maxDelay');
    else if (wait >= this.timeLeft(call)) this.giveUp(call, 'wait beyond within');
    else if (this.trouble) this.deny(call, `${this.trouble} before the wait`);
    else if (this.hundredths < 100) this.deny(call, 'budget spent');
    else {
      if (retryAfter > drawn) this.note('Retry-After waited out', call);
      this.hundredths -= 100;
      this.enter(call, 'resting', wait);
    }
  }

  private ring(call: Call) {
    const isWithin = call.alarm?.kind.startsWith('within');
    if (call.stage === 'queued') {
      this.refuse(call, 'CIRCUIT_BUSY', isWithin ? 'within ended in the queue' : 'queueTimeout');
    } else if (call.stage === 'running') {
      // An attempt that had less than its due says little of the dependency.
      const isCutShort = isWithin && call.since > call.began;
      this.note(isCutShort ? 'cut short' : 'timed out', call);
      if (isCutShort) this.settle(call, this.addSilence(call), call.lastError ?? 'CIRCUIT_TIMEOUT');
      else this.settle(call, 'failed', 'CIRCUIT_TIMEOUT');
    } else if (this.trouble) {
      this.credit(100);
      this.deny(call, `${this.trouble} after the wait`);
    } else this.ask(call);
  }

  private addSilence({ since, retry, queuedFor }: Call) {
    const { now } = this.circuit;
    const within = retry!.within!;
    const latest = this.latencies.slice(-20).sort((one, other) => one - other);
    const usual = latest.at(Math.ceil(0.9 * (latest.length - 1)));
    if (now - this.hangsSince >= Math.max(within, usual ?? 0)) return 'failed';
    const had = now - since + (usual === undefined ? queuedFor! : 0);
    const isStraggler = this.answeredAt > since && had < 0.9 * within;
    if (!isStraggler && (usual === undefined ? had >= within / 2 : had > usual)) {
      this.silence += had / within;
      if (this.silence >= 0.9) {
        if (usual === undefined) this.silence = Math.max(0, this.silence - 1);
        return 'failed';
      }
    }
    this.hangsSince = Math.min(this.hangsSince, since);
    return 'ignored';
  }

  private endSilence() {
    this.silence = 0;
    this.hangsSince = Infinity;
  }

  private emptyQueueIfOpen() {
    if (this.circuit.state !== 'open') return;
    for (const call of this.in('queued')) this.refuse(call, 'CIRCUIT_OPEN', 'opened while queued');
  }

  private refuse(call: Call, code: string, why: string) {
    this.note(why, call);
    this.circuit.totals.refused++;
    if (call.attempts > 0) this.credit(100);
    this.answer(call, call.lastError ?? code);
  }

  private deny(call: Call, why: string) {
    this.denied++;
    this.giveUp(call, why);
  }

  private giveUp(call: Call, why: string) {
    this.note(why, call);
    this.answer(call, call.lastError);
  }

  private answer(call: Call, value?: string) {
    this.stories[call.id].push(`got ${value} at ${this.circuit.now}`);
    call.stage = 'answered';
    this.calls = this.calls.filter((other) => other !== call);
  }

  private enter(call: Call, stage: Call['stage'], limit = Infinity) {
    const { now } = this.circuit;
    const left = this.timeLeft(call);
    const alarm =
      left < limit
        ? { at: now + left, kind: `within ${call.id}` }
        : { at: now + limit, kind: stage };
    Object.assign(call, { stage, since: now, alarm });
    this.calls = [...this.calls.filter((other) => other !== call), call];
  }

  private timeLeft({ began, retry }: Call) {
    return began + (retry?.within ?? Infinity) - this.circuit.now;
  }

  private credit(hundredths: number) {
    this.hundredths = Math.min(
      100 * this.options.retryBudget.reserve,
      this.hundredths + hundredths,
    );
  }

  private note(what: string, call: Call) {
    this.seen.add(what);
    if (call.lastError !== undefined) this.seen.add(`a retry: ${what}`);
  }
}
