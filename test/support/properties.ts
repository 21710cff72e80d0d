import fc from 'fast-check';

/** Fixed, so that a run can be repeated. `TEST_SEED` tries other cases, and `TEST_RUNS` more of them. */
export const seed = Number(process.env.TEST_SEED ?? 1);

/** Takes arbitraries, and last the check of their values. */
export function holds(...parts) {
  const check = parts.pop();
  return fc.assert(
    fc.asyncProperty(...parts, async (...values) => void (await check(...values))),
    { seed, numRuns: Number(process.env.TEST_RUNS ?? 300) },
  );
}
