/** Seeded draws. Streams of different names are independent, so one's use never shifts another's. */
export function chance(...names) {
  let state = 0;
  for (const letter of names.join('/')) state = Math.imul(state ^ letter.charCodeAt(0), 0x2c1b3c6d);
  const next = () => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return (((mixed ^ (mixed >>> 15)) >>> 0) + 0.5) / 2 ** 32;
  };
  const between = (low, high) => low + (high - low) * next();
  return {
    next,
    between,
    /** Every doubling is as likely as any other. */
    across: (low, high) => Math.exp(between(Math.log(low), Math.log(high))),
    exponential: () => -Math.log(next()),
    normal: () => Math.sqrt(-2 * Math.log(next())) * Math.cos(2 * Math.PI * next()),
  };
}
