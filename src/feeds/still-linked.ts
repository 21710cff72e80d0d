import type { Stats } from 'node:fs';
import { TscrapyError } from '../base/errors/errors.js';

/**
 * Throws if an open file has been removed or replaced, which leaves it with no hard link. Writes to it would still
 * succeed, but nobody could read them. Most editors save by replacing the file. A file that already had no link when it
 * was opened, as a redirected stdout may, is accepted.
 */
export function checkStillLinked(statsAtOpen: Stats, statsNow: Stats): void {
  if (statsAtOpen.nlink > 0 && statsNow.nlink === 0) {
    throw new TscrapyError('another program has replaced or removed it while the crawl was running');
  }
}
