import type { Awaitable } from '../base/async/awaitable.js';
import type { Request } from '../http/request.js';
import type { Item } from '../items/item.js';
import type { ItemInFlight, PipelineWatcher } from '../pipelines/pipeline-chain.js';
import type { OutputHistory } from './output-history.js';

/** Hears what has failed while one request was scraped. */
export interface FailureRecorder extends PipelineWatcher {
  /** Missing where nothing is kept for a retry. */
  readonly history: OutputHistory | undefined;
  /** Items that an earlier try has committed are to pass the pipelines and `itemScraped` again, though not the feeds. */
  readonly repeatsCommittedItems: boolean;
  /** What the request gives from here on comes from its errback, and `history` becomes the errback's own. */
  beginErrback(): void;
  /** The request has failed for good. `isRecovered` says that its errback has given output. */
  requestFailed(error: Error, isRecovered: boolean): void;
  /** The spider or a middleware has thrown, so the request has not given all its output. */
  codeThrew(thrown: unknown): void;
  /** The same, for an item that has not reached the pipelines or has left them. */
  itemThrew(thrown: unknown, source: ItemInFlight): void;
  enterPipelines(source: ItemInFlight): void;
  /** The item has been delivered, has been dropped or has failed. A promise asks the scraper to wait. */
  leavePipelines(source: ItemInFlight): Promise<unknown> | undefined;
}

/** Where processed output goes. A promise asks the scraper to wait. What it throws is not the spider's fault. */
export interface Sink {
  readonly failures: FailureRecorder;
  addRequest(request: Request): Awaitable<unknown>;
  /** `item` is what the pipelines have made of `source`. One that is in the feeds is announced but not written again. */
  addItem(item: Item, source: ItemInFlight): Awaitable<unknown>;
}
