import assert from 'node:assert/strict';
import type {
  Circuit,
  CircuitLimit,
  CircuitLimitChange,
  CircuitState,
  CircuitStateChange,
} from 'nestjs-circuit-breaker';
import type { Clock } from '../support/time.js';

const BY_ITSELF = [
  'closed to open',
  'open to half-open',
  'half-open to open',
  'half-open to closed',
];
const STATE_AFTER = { forceOpen: 'open', forceClosed: 'closed', reset: 'closed' };

const ran = ({ succeeded, failed, ignored }): number => succeeded + failed + ignored;

/** One stay in a state. */
interface Phase {
  state: CircuitState;
  since: number;
  successes: number;
}

interface Call {
  outer?: Call;
  /** How the circuit stood just after the call was made. */
  met?: { phase: Phase; isLimited: boolean };
  started?: { at: number; phase: Phase; deadline: number; isRationed: boolean };
  /** What the method gave or threw. */
  result?: unknown;
  isAnswered?: boolean;
}

/**
 * Makes the calls of one circuit or key, and holds it to what the manual promises under the
 * adaptive policy. It predicts no decision, so it knows nothing of the algorithm or its constants.
 */
export class Invariants {
  /** Made, and not yet answered. */
  readonly pending = new Set<Call>();
  /** By what the callers got. */
  readonly totals = { succeeded: 0, failed: 0, ignored: 0, refused: 0 };
  limit: CircuitLimit | undefined;
  isForced = false;
  private phase: Phase;
  /** The state that an operator is putting it in. */
  private ordered: string | undefined;
  private readonly faults: unknown[] = [];
  private waiting = 0;
  private innerCalls = 0;
  private owesRefusal = false;

  /** `options` follows `configure()`, and `seen` collects the cases that come up. */
  constructor(
    readonly circuit: Circuit,
    private readonly clock: Clock,
    private readonly options,
    private readonly seen: Set<string>,
  ) {
    this.phase = { state: 'closed', since: clock.now(), successes: 0 };
  }

  get state() {
    return this.phase.state;
  }

  get answers() {
    return ran(this.totals) + this.totals.refused;
  }

  /** `work` is given a function that makes an inner call. */
  call(work: (inner) => Promise<unknown>, outer?: Call): Promise<unknown> {
    const call: Call = { outer };
    this.pending.add(call);
    const mustPass = outer !== undefined && this.carries(outer);
    const answer = this.circuit.execute(() => {
      this.held(() => this.start(call));
      return work((inner) => this.call(inner, call)).then(
        (value) => {
          if (!outer && !call.isAnswered && call.started) call.started.phase.successes++;
          return (call.result = value);
        },
        (error: unknown) => {
          throw (call.result = error);
        },
      );
    });
    call.met = { phase: this.phase, isLimited: this.limit !== undefined };
    if (mustPass && outer.started?.phase === this.phase) {
      this.seen.add(`an inner call passed ${this.state === 'closed' ? 'a limit' : 'with a probe'}`);
      this.held(() => assert(call.started, 'an inner call passes with its outer call'));
    }
    const hear = (got) => this.held(() => this.answer(call, got));
    answer.then(hear, hear);
    return answer;
  }

  /** Comes before an operator's action, and gives the function that comes after it. */
  order(action: string) {
    this.ordered = STATE_AFTER[action];
    this.isForced = action !== 'reset';
    if (this.limit) this.seen.add(`${this.isForced ? 'a force' : 'a reset'} under a limit`);
    return () => {
      assert.equal(this.state, this.ordered, `${action} takes effect at once`);
      assert.equal(this.limit, undefined, `${action} ends any limit`);
      this.ordered = undefined;
      this.enter(this.state);
    };
  }

  hearOfState(event: CircuitStateChange) {
    this.held(() => this.stateChanged(event));
  }

  hearOfLimit(event: CircuitLimitChange) {
    this.held(() => this.limitChanged(event));
  }

  /** For when no promise is left to run. A circuit's figures include its `keys`: check those first. */
  check(keys: Invariants[] = []) {
    if (this.faults.length > 0) throw this.faults[0];
    const { state, forced, limit, calls, queued = 0, limitedKeys = 0 } = this.circuit.snapshot();
    assert.equal(state, this.state, 'the events tell of every change of state');
    assert.equal(forced, this.isForced, 'only an operator forces and releases');
    assert.equal(!limit, !this.limit, 'the events tell of every limit');
    if (queued > 0) this.owesRefusal = false;
    assert(!this.owesRefusal, 'a limit is reported only once it refuses a call or holds one back');
    if (limit) {
      assert(state === 'closed' && !forced && this.isAdaptive, 'a limit has ended in time');
      const figures = [limit.concurrency, limit.rate].filter((figure) => figure !== undefined);
      assert(figures.length > 0, 'a limit has a figure');
      assert(
        figures.every((figure) => figure > 0 && figure < Infinity),
        "a limit's figures let some calls pass",
      );
    }
    this.checkPending();
    const expected = { ...this.totals, waiting: this.waiting, limitedKeys: 0 };
    for (const key of keys) {
      for (const outcome in key.totals) expected[outcome] += key.totals[outcome];
      expected.waiting += key.waiting;
      if (key.limit) expected.limitedKeys++;
    }
    assert.equal(limitedKeys, expected.limitedKeys, 'limitedKeys counts the keys with a limit');
    assert.equal(queued, expected.waiting, 'a call that neither runs nor is answered is queued');
    assert.equal(calls.refused, expected.refused, 'a refusal is counted once');
    const innerCalls = keys.reduce((sum, key) => sum + key.innerCalls, this.innerCalls);
    assert(ran(calls) <= ran(expected), 'a call that ran is counted once at most');
    assert(ran(calls) >= ran(expected) - innerCalls, 'only a nested call goes uncounted');
    // A slow success counts as a failure.
    if (this.options.slowCallDuration || innerCalls > 0) return;
    assert.equal(calls.succeeded, expected.succeeded, 'a success is counted as one');
    assert.equal(calls.failed, expected.failed, 'a failure is counted as one');
  }

  private get isAdaptive() {
    return this.options.policy === 'adaptive';
  }

  /** Keeps a failure for `check()`, since the circuit catches what a method or a subscriber throws. */
  private held(check: () => void) {
    try {
      check();
    } catch (error) {
      this.faults.push(error);
    }
  }

  private stateChanged({ from, to }: CircuitStateChange) {
    const { state, since, successes } = this.phase;
    const { openInterval, halfOpenCalls } = this.options;
    const change = `${from} to ${to}`;
    assert.equal(from, state, 'a change starts where the last one ended');
    this.enter(to);
    if (this.ordered) return;
    assert(!this.isForced, 'a forced state holds');
    assert(BY_ITSELF.includes(change), `only an operator goes from ${change}`);
    if (to === 'closed') assert(successes >= halfOpenCalls, 'it takes halfOpenCalls to close');
    if (to === 'half-open' && openInterval) {
      assert.equal(this.clock.now() - since, openInterval, 'openInterval is obeyed');
    }
    if (this.isAdaptive) this.seen.add(change);
  }

  private limitChanged({ limit }: CircuitLimitChange) {
    assert.notEqual(!limit, !this.limit, "a limit's start and end take turns");
    this.limit = limit;
    this.owesRefusal ||= limit !== undefined;
    if (limit) this.seen.add(`limited for ${limit.cause}`);
  }

  private enter(state: CircuitState) {
    this.phase = { state, since: this.clock.now(), successes: 0 };
  }

  /** Whether the call was let through where others were not, and is still running. */
  private carries({ started, isAnswered }: Call) {
    return started?.isRationed === true && !isAnswered && started.deadline > this.clock.now();
  }

  private start(call: Call) {
    const { phase, options } = this;
    const at = this.clock.now();
    assert(!call.started && !call.isAnswered, 'a call runs once at most, and not once refused');
    const isRationed = phase.state === 'half-open' || this.limit !== undefined;
    if (phase.state === 'half-open' && !call.outer) {
      // The policy's own lease is not known, but it lasts beyond the instant.
      const lease = options.probeLease ?? 1;
      const probes = [...this.pending].filter(
        ({ outer, started, result }) =>
          !outer && !result && started?.phase === phase && at - started.at < lease,
      );
      assert(
        probes.length + phase.successes < options.halfOpenCalls,
        'probes keep to their number',
      );
    }
    if (call.outer) this.innerCalls++;
    call.started = { at, phase, isRationed, deadline: at + (options.timeout || Infinity) };
    assert.notEqual(phase.state, 'open', 'no call runs while the circuit is open');
    if (call.met && this.isAdaptive) this.seen.add('had its turn in the queue');
  }

  private answer(call: Call, got) {
    call.isAnswered = true;
    this.pending.delete(call);
    if (!call.started) this.refuse(call, got.code);
    else if (got === call.result) {
      this.totals[got === 'ok' ? 'succeeded' : got.status === 400 ? 'ignored' : 'failed']++;
    } else {
      assert.equal(got.code, 'CIRCUIT_TIMEOUT', 'a call that ran gets its own result');
      assert.equal(this.clock.now(), call.started.deadline, 'a timeout comes on time');
      this.totals.failed++;
      if (this.isAdaptive) this.seen.add('timed out');
    }
  }

  private refuse({ met }: Call, code: string) {
    const { maxConcurrent, rampUp } = this.options;
    this.totals.refused++;
    if (code === 'CIRCUIT_BUSY') {
      assert(met?.isLimited || this.limit || maxConcurrent, 'only a limit makes a circuit busy');
      this.owesRefusal = false;
      return;
    }
    assert.equal(code, 'CIRCUIT_OPEN', 'a call that did not run gets a refusal');
    const wasClosed = met?.phase === this.phase && this.state === 'closed';
    assert(!wasClosed || (rampUp && !this.isForced), 'a closed circuit is open only to a ramp');
    if (this.isAdaptive) this.seen.add(`refused while ${met?.phase.state}`);
  }

  private checkPending() {
    const now = this.clock.now();
    let [running, waiting] = [0, 0];
    for (const { started, outer, result } of this.pending) {
      assert(!result, 'a call that has ended is answered');
      if (!started) waiting++;
      else if (!outer) running++;
      assert(!started || started.deadline > now, 'no call outlasts its timeout');
    }
    assert(running <= (this.options.maxConcurrent ?? Infinity), 'maxConcurrent applies as well');
    assert(waiting === 0 || this.state !== 'open', 'an opening empties the queue');
    this.waiting = waiting;
  }
}
