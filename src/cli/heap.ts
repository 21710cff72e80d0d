import { setFlagsFromString } from 'node:v8';
import type { CrawlerContext } from '../core/context.js';

/**
 * On a large machine V8 lets its heap grow fourfold between collections, which for a crawl is all garbage. Less costs
 * no time that can be measured. The flag is set late, since Node's own modules load slower after any flag changes.
 */
export function keepHeapSmall({ signals }: CrawlerContext): void {
  if (process.execArgv.some((flag) => /^--heap.growing/.test(flag))) return;
  signals.connect('engineStarted', () => setFlagsFromString('--heap-growing-percent=50'));
}
