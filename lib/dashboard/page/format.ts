const smallNumbers = new Intl.NumberFormat('en', { maximumSignificantDigits: 2 });
const dates = new Intl.DateTimeFormat('en', { month: 'short', day: 'numeric' });

export const compact = new Intl.NumberFormat('en', {
  notation: 'compact',
  maximumFractionDigits: 1,
});
export const clock = new Intl.DateTimeFormat('en', { timeStyle: 'medium', hourCycle: 'h23' });
export const minutes = new Intl.DateTimeFormat('en', { timeStyle: 'short', hourCycle: 'h23' });

export function amount(value: number): string {
  return value < 10 ? smallNumbers.format(value) : Math.round(value).toLocaleString('en');
}

export function counted(value: number, noun: string): string {
  return `${amount(value)} ${noun}${amount(value) === '1' ? '' : 's'}`;
}

export function duration(seconds: number): string {
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800
    ? `${Math.floor(seconds / 3600)} h`
    : `${Math.floor(seconds / 86_400)} days`;
}

export function between(from: number, to: number): string {
  return duration(Math.max(0, Math.round((to - from) / 1000)));
}

export function milliseconds(value: number): string {
  return value < 1000 ? `${value} ms` : `${value / 1000} s`;
}

/** 0 stands for no calls, and 1 for anything quicker too. */
export function latency(value = 0): string {
  if (value === 0) return '–';
  return value === 1 ? '≤1 ms' : milliseconds(value);
}

/** With its date, unless that is today's. */
export function moment(at: number, now: number): string {
  const date = dates.format(at);
  return date === dates.format(now) ? clock.format(at) : `${date}, ${clock.format(at)}`;
}
