import { describe } from 'vitest';
import { findChromium } from '../../src/plugins/browser/executable.js';

export { findChromium };

const ADVICE = 'Install it with `sudo apt-get install chromium`, or put Chrome on PATH.';

export const hasChromium = findChromium() !== undefined;

if (!hasChromium) {
  if (process.env.REQUIRE_ALL) throw new Error(`There is no Chromium, and REQUIRE_ALL allows no skip. ${ADVICE}`);
  // Vitest hides the console of a file whose tests are all skipped.
  process.stderr.write(`There is no Chromium, so the tests that render pages are skipped. ${ADVICE}\n`);
}

// Many containers allow no sandbox, and the tests render only their own pages.
process.env.TSCRAPY_BROWSER_SANDBOX = 'false';

/** A group of tests that need Chromium. */
export const withChromium = describe.skipIf(!hasChromium);
