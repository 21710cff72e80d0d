// A dead letter is a request that a stored crawl keeps so that `--retry-failed` can do failed work again. Its
// instructions are in `meta.deadLetter`:
// - for a page, it is the page's own request, with a record of the output that is already committed;
// - for an item that a pipeline failed to store, it is a `data:` request that wraps the item and is never downloaded.
// The field names of the instructions are part of the stored formats of job directories and of crawls in Redis.
//
// A stored crawl is one in a job directory or in Redis. Output is committed once the store has taken it for good. A
// callback that throws halfway still has its earlier output committed, and the retry must not repeat that part.
import type { Failure } from '../../api/failures.js';
import { fromStored, toStored, Unstorable } from '../../base/storage/stored-value.js';
import { asFirstAttempt } from '../../http/first-try.js';
import { itemPageOf } from '../../http/item-page.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { definitionOf } from '../../items/define-item.js';
import type { Item } from '../../items/item.js';
import type { ItemInFlight, PipelineId } from '../../pipelines/pipeline-chain.js';
import type { CommittedOutput } from '../../scraper/output-history.js';

/** An item that a pipeline failed to store. */
export interface MissedItem {
  /** The item as stored data. */
  readonly data: unknown;
  /** The pipeline that failed. */
  readonly missedBy: PipelineId;
  /** Whether the feeds have the item already, so that only the failed pipeline needs it. */
  readonly isInFeeds: boolean;
  /** The item's page, for failure reports. */
  readonly page: Pick<Failure, 'url' | 'method' | 'referer'>;
}

/** What the retry of a dead letter must know. */
export interface RetryInstructions {
  /** What the callback had committed before it threw. */
  readonly committed?: CommittedOutput;
  /** What an errback had committed before it threw. */
  readonly committedByErrback?: CommittedOutput;
  /** The committed items must go through the pipelines and `itemScraped` again, but not to the feeds. */
  readonly repeatsItems?: boolean;
  /** Set if the dead letter is that of an item. */
  readonly item?: MissedItem;
}

/** Removes the instructions from a request and returns them, since a spider may copy its `meta` to other requests. */
export function takeRetryInstructions({ meta }: Request): RetryInstructions | undefined {
  const instructions = meta.deadLetter as RetryInstructions | undefined;
  if (instructions) delete meta.deadLetter;
  return instructions;
}

/** Returns a request that fetches the page again, with all its retries unspent. */
export function deadLetterOfPage(request: Request, deadLetter: RetryInstructions): Request {
  return asFirstAttempt(request, { deadLetter, retriedFailure: true });
}

/**
 * Returns the request that wraps an item. Its `meta` gives the item's media downloads the page's address guard, Referer
 * and cookie jar.
 */
export function deadLetterOfItem(item: MissedItem, page: Request | undefined, response: Response | null): Request {
  const meta = { deadLetter: { item }, publicOnly: page?.meta.publicOnly, itemPage: itemPageOf(response, page) };
  return new Request('data:,', { meta, dontFilter: true });
}

/** Returns a stored item, ready for the pipelines. */
export function restoreItem({ data, missedBy, isInFeeds }: MissedItem): ItemInFlight {
  // The page's response is gone, and the item is the only output of its request, so its position is 0.
  return { item: fromStored(data) as Item, response: null, position: 0, isInFeeds, missedBy };
}

/** Returns the item as stored data, unless storing would lose its class or its `defineItem` kind. */
export function storeItemExactly(item: Item): unknown {
  return definitionOf(item) ? undefined : unlessUnstorable(() => toStored(item, 'item'));
}

/** Returns the item as stored data without its class, as a feed would write it, unless even that is impossible. */
export function storeItemAsPlainData(item: Item): unknown {
  const isLenient = true;
  return unlessUnstorable(() => toStored(item, 'item', isLenient));
}

function unlessUnstorable(store: () => unknown): unknown {
  try {
    return store();
  } catch (error) {
    if (error instanceof Unstorable) return undefined;
    throw error;
  }
}
