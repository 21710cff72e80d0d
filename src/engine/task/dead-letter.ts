// A dead letter is a request that does failed work again, with its instructions in `meta.deadLetter`:
// - for a page, the page's own request, with a record of the output that is already committed;
// - for an item that a pipeline has missed, a `data:` request that carries the item and is never downloaded.
// The instructions are part of the stored formats of jobs and of crawls in Redis.
import type { Failure } from '../../api/failures.js';
import { fromStored, toStored, Unstorable } from '../../base/storage/stored-value.js';
import { firstTry } from '../../http/first-try.js';
import { itemPageOf } from '../../http/item-page.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { definitionOf } from '../../items/define-item.js';
import type { Item } from '../../items/item.js';
import type { ItemInFlight, PipelineId } from '../../pipelines/pipeline-chain.js';
import type { CommittedOutput } from '../../scraper/output-history.js';

export interface MissedItem {
  /** The item as stored data. */
  readonly data: unknown;
  readonly missedBy: PipelineId;
  readonly isInFeeds: boolean;
  readonly page: Pick<Failure, 'url' | 'method' | 'referer'>;
}

export interface Instructions {
  readonly committed?: CommittedOutput;
  /** What an errback has committed before it threw. */
  readonly committedByErrback?: CommittedOutput;
  /** The committed items are to pass the pipelines and `itemScraped` again. */
  readonly repeatsItems?: boolean;
  readonly item?: MissedItem;
}

/** Takes the instructions off a request. A spider may copy its meta to other requests, for which they would be wrong. */
export function takeInstructions({ meta }: Request): Instructions | undefined {
  const instructions = meta.deadLetter as Instructions | undefined;
  if (instructions) delete meta.deadLetter;
  return instructions;
}

export function deadLetterOfPage(request: Request, deadLetter: Instructions): Request {
  return firstTry(request, { deadLetter, retriedFailure: true });
}

/** The item's downloads keep the address guard, the Referer and the cookie jar of its page. */
export function deadLetterOfItem(item: MissedItem, page: Request | undefined, response: Response | null): Request {
  const meta = { deadLetter: { item }, publicOnly: page?.meta.publicOnly, itemPage: itemPageOf(response, page) };
  return new Request('data:,', { meta, dontFilter: true });
}

export function restoreItem({ data, missedBy, isInFeeds }: MissedItem): ItemInFlight {
  return { item: fromStored(data) as Item, response: null, position: 0, isInFeeds, missedBy };
}

/** Returns the item as stored data, unless storing would lose its class or its `defineItem` kind. */
export function exactDataOf(item: Item): unknown {
  return definitionOf(item) ? undefined : unlessUnstorable(() => toStored(item, 'item'));
}

/** Returns what a feed would write of the item, if a feed could write it. */
export function plainDataOf(item: Item): unknown {
  return unlessUnstorable(() => toStored(item, 'item', true));
}

function unlessUnstorable(store: () => unknown): unknown {
  try {
    return store();
  } catch (error) {
    if (error instanceof Unstorable) return undefined;
    throw error;
  }
}
