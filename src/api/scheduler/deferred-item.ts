// A deferred item (see `Settle.deferItem`) waits in the request queue, so that every scheduler can keep one. It is
// wrapped in a request that is never downloaded. The shape of that request is part of the stored formats.
//
// An item is deferred when it must not be processed yet but its page will not be fetched again, as happens to an item
// past `CLOSESPIDER_ITEMCOUNT`. When the request is taken from the queue, the engine passes the item to the spider
// middlewares and the pipelines.
import { fromStored, toStored } from '../../base/storage/stored-value.js';
import type { ItemPage } from '../../http/item-page.js';
import { Request } from '../../http/request.js';

/** The callback name that marks the request of a deferred item. No spider has a method of this name. */
const MARKER = 'giveHeldItem';
/** Deferred items are done before new pages are fetched. */
const PRIORITY = 1e6;

/**
 * Returns the request that keeps `item` in the queue. `itemPage` describes the item's page, for its media downloads.
 */
export function wrapDeferredItem(item: object, itemPage: ItemPage | undefined): Request {
  // The round trip makes a copy that any scheduler can store. Being lenient, it drops classes instead of refusing them.
  const isLenient = true;
  const plainData = fromStored(toStored(item, 'item', isLenient));
  return new Request('data:,', {
    callback: MARKER,
    cbKwargs: plainData,
    meta: { itemPage },
    dontFilter: true,
    priority: PRIORITY,
  });
}

/** Whether `request` wraps a deferred item, which is then its `cbKwargs`. */
export function isDeferredItem(request: Request): boolean {
  return request.callback === MARKER;
}
