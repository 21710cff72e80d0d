import type { Stats } from 'node:fs';
import { TscrapyError } from '../base/errors/errors.js';

/**
 * Throws if an open file has lost its last name. Writes to it would still succeed, but nobody could read them. Most
 * editors save by replacing the file. A file that had no name when it was `opened`, as a redirected stdout may, passes.
 */
export function checkStillLinked(opened: Stats, now: Stats): void {
  if (opened.nlink > 0 && now.nlink === 0) {
    throw new TscrapyError('another program has replaced or removed it while the crawl was running');
  }
}
