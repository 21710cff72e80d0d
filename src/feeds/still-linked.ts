import type { Stats } from 'node:fs';
import { TscrapyError } from '../base/errors/errors.js';

/**
 * Throws if an open file has lost its last hard link, because it was removed or replaced. A mere rename is not
 * detected. Writes to it would still succeed, but nobody could read them. Most editors save by replacing the file. A
 * file that already had no link when it was opened, as a redirected stdout may, is accepted. The error's message is a
 * clause, which the caller puts after the feed's name.
 */
export function checkStillLinked(statsAtOpen: Stats, statsNow: Stats): void {
  if (statsAtOpen.nlink > 0 && statsNow.nlink === 0) {
    throw new TscrapyError('another program has replaced or removed it while the crawl was running');
  }
}
