import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import type { CrawlerContext } from '../../api/context.js';
import { repeatWhileOpen } from '../../plugins/extensions/while-open.js';

const SMALL_HEAP_BYTES = 64 * 1024 * 1024;
/** By how much the heap may grow between two garbage collections, while it is small and after that. */
const SMALL_HEAP_GROWTH_PERCENT = 150;
const LARGE_HEAP_GROWTH_PERCENT = 50;
const CHECK_INTERVAL_SECONDS = 0.25;

const setHeapGrowth = (percent: number): void => setFlagsFromString(`--heap-growing-percent=${percent}`);

/**
 * Lowers a crawl's memory use by making V8 collect garbage sooner, unless the user has set V8's flag for that.
 *
 * On a large machine, V8 lets the heap grow fourfold between collections, and in a crawl all of that growth is garbage.
 * Letting it grow by half is enough. A small heap would then be collected twice a second, however, so it may grow more.
 */
export function keepHeapSmall({ signals }: CrawlerContext): void {
  const isSetByUser = process.execArgv.some((flag) => /^--heap.growing/.test(flag));
  if (isSetByUser) return;
  // The flag is set only now, because Node's own modules load more slowly after any flag of V8 has changed.
  signals.connect('engineStarted', () => setHeapGrowth(SMALL_HEAP_GROWTH_PERCENT));
  let isHeapSmall = true;
  // This runs periodically, from when the spider opens until it closes.
  repeatWhileOpen(signals, CHECK_INTERVAL_SECONDS, () => {
    if (!isHeapSmall || getHeapStatistics().used_heap_size < SMALL_HEAP_BYTES) return;
    isHeapSmall = false;
    setHeapGrowth(LARGE_HEAP_GROWTH_PERCENT);
  });
}
