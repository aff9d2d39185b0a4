import { BLIP_MS } from './evidence.js';
import type { Limits } from './limits.js';
import type { Streak } from './streak.js';
import type { Traffic } from './traffic.js';

/** Each relapse makes the next recovery this many times as careful, twice at most. */
const CAUTION = 3;
const MOST_CAUTION = CAUTION ** 2;

/** One outage, and the return from it. */
export class Outage {
  private readonly since: number;
  private readonly caution: number;
  private readonly cap: number | undefined;
  private readonly isQuota: boolean;
  private probedAt: number | undefined = undefined;

  /** `since` is unset where the fleet has opened the circuit for another instance's trouble. */
  constructor(
    private readonly traffic: Traffic,
    private readonly limits: Limits,
    since: number | undefined,
    previous: Outage | undefined,
  ) {
    const isRelapse = previous && limits.followsOutage;
    const caution = isRelapse ? previous.caution * (since === undefined ? 1 : CAUTION) : 1;
    this.caution = Math.min(MOST_CAUTION, caution);
    this.since = since ?? traffic.now;
    this.isQuota = since !== undefined && limits.quota.isSpent;
    this.cap = limits.wasLate ? limits.cap?.limit : undefined;
  }

  noteProbe(): void {
    this.probedAt = this.traffic.now;
  }

  probeFailed(): void {
    if (this.isQuota) this.limits.quota.isConfirmed = true;
  }

  /** A blip or a spent quota leaves nothing cold. After anything longer, calls return under a limit. */
  end(streak: Streak | undefined): void {
    const { traffic, limits, cap, caution } = this;
    const lasted = (this.probedAt ?? traffic.now) - this.since;
    const share = streak?.share ?? 0;
    if (lasted < BLIP_MS && !this.isQuota) streak?.dismiss(lasted);
    else streak?.clear();
    if (this.isQuota) limits.quota.recovered();
    else if (cap !== undefined) limits.resumeCap(cap);
    else if (lasted >= BLIP_MS || caution > 1) limits.recover(caution, share);
  }
}
