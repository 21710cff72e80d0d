import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import type { CrawlerContext } from '../../api/context.js';
import { everyWhileOpen } from '../../plugins/extensions/while-open.js';

const SMALL_HEAP = 64 * 1024 * 1024;

const growBy = (percent: number): void => setFlagsFromString(`--heap-growing-percent=${percent}`);

/**
 * On a large machine V8 lets its heap grow fourfold between collections, which for a crawl is all garbage. Half is
 * enough, but would have a small heap collected twice a second. The flag is set late, since Node's own modules load
 * slower after any flag changes.
 */
export function keepHeapSmall({ signals }: CrawlerContext): void {
  if (process.execArgv.some((flag) => /^--heap.growing/.test(flag))) return;
  let isSmall = true;
  signals.connect('engineStarted', () => growBy(150));
  everyWhileOpen(signals, 0.25, () => {
    if (!isSmall || getHeapStatistics().used_heap_size < SMALL_HEAP) return;
    isSmall = false;
    growBy(50);
  });
}
