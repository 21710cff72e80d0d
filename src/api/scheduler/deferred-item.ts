// A deferred item (see `Settle.deferItem`) waits in the request queue, so that every scheduler can keep one. It is
// wrapped in a request that is never downloaded. The shape of that request is part of the stored formats.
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
  const plainData = fromStored(toStored(item, 'item', true));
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
