// What the scraper needs from the engine: a place for a request's output, and a place for its failures. The engine's
// `Task` implements both, and commits them together when the request has been handled.
//
// To commit is to store the output for good, together with the fact that its request is done. If the request failed, a
// crawl in a job directory or in Redis keeps it for a retry, which is another "try" at the same request. An
// `ItemInFlight` is an item as it left the spider, with its response and its position among the page's items.
import type { Awaitable } from '../base/async/awaitable.js';
import type { Request } from '../http/request.js';
import type { Item } from '../items/item.js';
import type { ItemInFlight, PipelineWatcher } from '../pipelines/pipeline-chain.js';
import type { OutputHistory } from './output-history.js';

/**
 * Receives the requests and items that have passed the spider middlewares and the pipelines. If a method returns a
 * promise, the scraper waits for it before it takes more output. An error that a method throws is not the spider's
 * fault.
 */
export interface Sink {
  readonly failures: FailureRecorder;
  addRequest(request: Request): Awaitable<unknown>;
  /**
   * `item` is what the pipelines have made of `source`. If `source.isInFeeds`, an earlier run has written the item, so
   * the sink sends `itemScraped` but does not write it again.
   */
  addItem(item: Item, source: ItemInFlight): Awaitable<unknown>;
}

/** Records what fails while one request is scraped, so that the failed work can be reported and retried. */
export interface FailureRecorder extends PipelineWatcher {
  /**
   * What this try and earlier tries at the request have produced. It is missing if the crawl keeps nothing for a retry.
   */
  readonly history: OutputHistory | undefined;
  /**
   * Whether items that an earlier try has committed go through the pipelines and `itemScraped` again (but not the
   * feeds).
   */
  readonly repeatsCommittedItems: boolean;
  /** From this call on the request's output comes from its errback, and `history` is that of the errback. */
  beginErrback(): void;
  /** Records that the request has failed for good. `isRecovered` says that its errback has produced output. */
  requestFailed(error: Error, isRecovered: boolean): void;
  /** Records that the spider or a middleware has thrown, so that some of the request's output may be missing. */
  codeThrew(thrown: unknown): void;
  /** Records that code outside the pipelines has thrown on one item, such as a middleware, a schema or a serializer. */
  itemThrew(thrown: unknown, source: ItemInFlight): void;
  /** Called before an item enters the first pipeline. */
  enterPipelines(source: ItemInFlight): void;
  /** Called when an item has passed the pipelines, been dropped or failed. The scraper waits for a returned promise. */
  leavePipelines(source: ItemInFlight): Promise<unknown> | undefined;
}
