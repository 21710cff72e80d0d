import type { AsyncQueue } from '../base/async/async-queue.js';
import type { Response } from '../http/response.js';
import type { Item } from '../items/item.js';
import type { ItemInFlight } from '../pipelines/pipeline-chain.js';
import type { ValueOrigin } from './output-chain.js';
import type { OutputHistory } from './output-history.js';
import type { Sink } from './sink.js';

// A page's output is committed when the scheduler stores it for good. If a callback throws, what it has produced so far
// is committed, and a stored crawl (one in a job directory or in Redis) can retry the page. The retry must then leave
// out the committed items, even those whose content has changed since. output-history.ts tells how.

/** What the scraper keeps track of while it runs one callback, one errback, or the start requests. */
export interface ScrapeState extends ValueOrigin {
  /** Where the output goes. */
  readonly sink: Sink;
  /** Recognizes output that an earlier try at the same page has committed. Only a stored crawl has one. */
  readonly history: OutputHistory | undefined;
  /** Whether the requests that are produced are start requests. */
  isSeeding: boolean;
  /** How many requests and items have been produced. */
  outputCount: number;
  /** The index of the next item among the items of this callback. */
  nextItemPosition: number;
  /** Items that may be changed forms of committed ones. The history can tell only when the callback has ended. */
  undecidedItems?: ItemInFlight[];
  /** The previous item, to catch a callback that yields one object twice. */
  lastItem?: Item;
  /** Limits how many of the items are in the pipelines at once. It is created for the first item. */
  pipelineQueue?: AsyncQueue;
  /** Set if the crawl was aborted while an item was in the pipelines. The output must then not be committed. */
  interruption?: Error;
}

/** Returns the state for code that has produced nothing yet. */
export function newScrapeState(sink: Sink, response: Response | null, history?: OutputHistory): ScrapeState {
  return { response, failures: sink.failures, sink, history, isSeeding: false, outputCount: 0, nextItemPosition: 0 };
}
