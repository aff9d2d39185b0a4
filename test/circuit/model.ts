/**
 * The documented rules once more, as plainly as possible and with nothing shared with the library:
 * no timers, lists in place of windows, and everything worked out from the time when asked.
 */
export class Model {
  now = 0;
  state = 'closed';
  forced = false;
  totals = { succeeded: 0, failed: 0, ignored: 0, refused: 0 };
  private period = 0;
  private history: { failed: boolean; at: number }[] = [];
  private until = 0;
  private reopenings = 0;
  private probeSuccesses = 0;
  private ramp?: { start: number; tenthousandths: number };
  private calls: { period?: number; at: number; over: boolean }[] = [];

  constructor(private readonly options) {}

  get fails() {
    if (this.options.policy === 'max-consecutive-fails') {
      return this.history.length - 1 - this.history.findLastIndex(({ failed }) => !failed);
    }
    return this.window.filter(({ failed }) => failed).length;
  }

  get retryAfterMs() {
    if (this.state !== 'open') return 0;
    return this.forced ? this.options.openInterval : this.until - this.now;
  }

  get isRamping() {
    return this.ramp !== undefined && this.now - this.ramp.start < this.options.rampUp;
  }

  private get window() {
    const { calls = Infinity, duration = Infinity } = this.options.window ?? {};
    return this.history.slice(-calls).filter(({ at }) => this.now - at < duration);
  }

  /** The call, or the code of its refusal. */
  admit() {
    const refusal = this.refusal();
    if (refusal && !this.options.observeOnly) {
      this.totals.refused++;
      return refusal;
    }
    const call = { period: refusal ? undefined : this.period, at: this.now, over: false };
    this.calls.push(call);
    return call;
  }

  settle(call, outcome) {
    if (call.over) return;
    call.over = true;
    const isSlow = this.now - call.at > (this.options.slowCallDuration ?? Infinity);
    const result = outcome === 'succeeded' && isSlow ? 'failed' : outcome;
    this.totals[result]++;
    if (result === 'ignored' || call.period !== this.period || this.forced) return;
    const failed = result === 'failed';
    if (this.state === 'closed') {
      this.history.push({ failed, at: this.now });
      if (this.isMet(failed)) this.open();
    } else if (failed) {
      this.reopenings++;
      this.open();
    } else if (++this.probeSuccesses >= this.options.halfOpenCalls) {
      this.enter('closed');
      if (this.options.rampUp) this.ramp = { start: this.now, tenthousandths: 9000 };
    }
  }

  advance(milliseconds) {
    for (let step = 0; step < milliseconds; step++) {
      this.now++;
      if (this.state === 'open' && !this.forced && this.now >= this.until) this.enter('half-open');
      for (const call of this.calls) {
        if (this.now - call.at === this.options.timeout) this.settle(call, 'failed');
      }
    }
  }

  control(action) {
    this.enter(action === 'forceOpen' ? 'open' : 'closed');
    this.forced = action !== 'reset';
  }

  private refusal() {
    const { maxConcurrent = Infinity, probeLease, halfOpenCalls, rampUp } = this.options;
    const running = this.calls.filter(({ over }) => !over);
    if (this.state === 'open') return 'CIRCUIT_OPEN';
    if (running.length >= maxConcurrent) return 'CIRCUIT_BUSY';
    if (this.state === 'half-open') {
      const probes = running.filter(
        ({ period, at }) => period === this.period && this.now - at < probeLease,
      );
      return probes.length + this.probeSuccesses >= halfOpenCalls ? 'CIRCUIT_OPEN' : undefined;
    }
    if (!this.ramp || !this.isRamping) return undefined;
    this.ramp.tenthousandths += 1000 + (9000 * (this.now - this.ramp.start)) / rampUp;
    if (this.ramp.tenthousandths < 10_000) return 'CIRCUIT_OPEN';
    this.ramp.tenthousandths -= 10_000;
    return undefined;
  }

  private isMet(failed) {
    const { policy, maxFails, minimumCalls, failureRateThreshold } = this.options;
    if (policy !== 'failure-rate') return failed && this.fails >= maxFails;
    const { length } = this.window;
    return length >= minimumCalls && this.fails / length >= failureRateThreshold / 100;
  }

  private open() {
    const { openInterval, backoff } = this.options;
    this.enter('open');
    this.until =
      this.now +
      (backoff ? Math.min(backoff.max, openInterval * 2 ** this.reopenings) : openInterval);
  }

  private enter(state) {
    this.state = state;
    this.period++;
    this.probeSuccesses = 0;
    this.ramp = undefined;
    if (state !== 'closed') return;
    this.history = [];
    this.reopenings = 0;
  }
}
