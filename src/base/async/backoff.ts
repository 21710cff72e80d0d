/** Doubling stops here, so that a delay of 0 never becomes `0 * Infinity`, which is NaN. */
const MAX_DOUBLINGS = 40;

/** Returns `initial` doubled once for each of `doublings`, but at most `max`. The result has the unit of `initial`. */
export function exponentialBackoff(initial: number, doublings: number, max: number): number {
  const delay = initial * 2 ** Math.min(doublings, MAX_DOUBLINGS);
  return Math.min(delay, max);
}

/** Returns a random value from half of `delay` to one and a half times `delay`, so that clients do not act in step. */
export function withJitter(delay: number): number {
  return delay * (0.5 + Math.random());
}
