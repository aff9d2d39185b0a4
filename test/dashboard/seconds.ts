import { vi } from 'vitest';

/** Only the dashboard's own pacing, so that sockets keep their real timers. */
export const fakeIntervals = () => vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });

/** Moves the circuits' clock and the dashboard's timers together. */
export function passSeconds(clock, seconds) {
  for (let second = 0; second < seconds; second++) {
    clock.advance(1000);
    vi.advanceTimersByTime(1000);
  }
}
