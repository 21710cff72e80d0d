import type { Item } from '../../items/item.js';

// A page's items are committed in the same atomic write that marks its request as done. The feeds (the crawl's output
// files) then take them from here, write them and confirm them. A scheduler whose state outlives the run returns
// unconfirmed items again after a crash, so that none is lost. Under JOBDIR it also saves the checkpoints that come
// with each confirmation, by which a resumed run avoids writing an item twice.

/** The part of a scheduler that keeps committed items until the feeds have written them. */
export interface ItemOutbox {
  /** Returns the oldest committed items that have not been taken yet. */
  takeItems(): Promise<readonly Item[]>;
  /** Records that the feeds contain every item taken so far, so that the outbox can forget those items. */
  confirmItems(checkpoints: readonly FeedCheckpoint[]): Promise<void>;
}

/** How far a feed has written its file, and what the feed needs to resume from there. */
export interface FeedCheckpoint {
  readonly uri: string;
  readonly path: string;
  /** The feed's options, by which a resumed run checks that the feed is still the same. */
  readonly options: object;
  /** The byte offset up to which the file holds confirmed items. */
  readonly position: number;
  /** Shows whether the bytes before `position` are still the ones that were written. */
  readonly digest: string;
  /** The run wrote nothing after this checkpoint, so later changes to the file were made by someone else. */
  readonly sealed: boolean;
  /** What the feed's format needs in order to go on, such as the columns of a CSV file. */
  readonly formatState: object;
}
