import { describe } from 'vitest';

export const hasImpit = await import('impit').then(
  () => true,
  (cause) => {
    if (process.env.REQUIRE_ALL) throw new Error('impit does not load, and REQUIRE_ALL allows no skip.', { cause });
    // Vitest hides the console of a file whose tests are all skipped.
    process.stderr.write('impit has no binary for this platform, so its tests are skipped.\n');
    return false;
  },
);

/** A group of tests that need impit. */
export const withImpit = describe.skipIf(!hasImpit);
