// Keeps a retry from repeating what a page has already committed.
//
// When a callback throws, all that it produced before is committed. The page's request is kept for a retry (as a dead
// letter), with a digest of each committed item.
// The retry runs the callback from its start. An item counts as committed if it has the content of a committed item.
// Items may differ between two runs, by a timestamp or by the fix itself. So a committed item that no new item equals
// is taken to be the new item in the same position.
//
// Output is committed once the crawl store has taken it for good, from where it reaches the queue and the feeds. Only a
// crawl in a job directory or in Redis keeps such retries, which `--retry-failed` runs. The scraper passes each item to
// one `OutputHistory` for each try, and `total` is stored with the page's next retry.
import { hash } from 'node:crypto';
import { toStored, Unstorable } from '../base/storage/stored-value.js';
import type { Request } from '../http/request.js';
import type { Item } from '../items/item.js';

/** Stands for a position whose item was not committed. No digest is 0. */
const NOT_COMMITTED = 0;

/** What a page has committed in earlier tries. */
export interface CommittedOutput {
  /** The digest of each item, by its position among the callback's items. */
  readonly items: readonly number[];
  /** The digests of the requests that bypass the duplicate filter, which a retry would otherwise queue again. */
  readonly requests: readonly number[];
}

/** A multiset of digests, from which each match removes one occurrence. */
class DigestCounts {
  private readonly counts = new Map<number, number>();

  constructor(digests: readonly number[]) {
    for (const digest of digests) this.counts.set(digest, (this.counts.get(digest) ?? 0) + 1);
  }

  has(digest: number): boolean {
    return digest !== NOT_COMMITTED && (this.counts.get(digest) ?? 0) > 0;
  }

  /** Matches one occurrence. Returns false if none is left. */
  take(digest: number): boolean {
    if (!this.has(digest)) return false;
    this.counts.set(digest, this.counts.get(digest)! - 1);
    return true;
  }
}

/** Records what one try at a page produces, and compares it with what earlier tries have committed. */
export class OutputHistory {
  /** Whether an earlier try has committed some item of this try. */
  hasRepeats = false;
  private readonly items: number[] = [];
  private readonly requests: number[] = [];
  private readonly unmatchedItems: DigestCounts;
  private readonly unmatchedRequests: DigestCounts;

  constructor(private readonly earlier: CommittedOutput = { items: [], requests: [] }) {
    this.unmatchedItems = new DigestCounts(earlier.items);
    this.unmatchedRequests = new DigestCounts(earlier.requests);
  }

  /**
   * Records an item, and says whether an earlier try has committed it. `undecided` means that the item is new, but that
   * the committed item in its position is still unmatched. Call `matchCommittedByPosition` when the callback has ended.
   */
  addItem(item: Item, position: number): 'new' | 'committed' | 'undecided' {
    const digest = digestOfItem(item);
    this.items[position] = digest;
    if (this.unmatchedItems.take(digest)) {
      this.hasRepeats = true;
      return 'committed';
    }
    return this.unmatchedItems.has(this.earlierDigestAt(position)) ? 'undecided' : 'new';
  }

  /** Whether the item in this position is a changed form of the committed item that had the position. */
  matchCommittedByPosition(position: number): boolean {
    const isCommitted = this.unmatchedItems.take(this.earlierDigestAt(position));
    this.hasRepeats ||= isCommitted;
    return isCommitted;
  }

  /** Records that an item has failed, so that the next try produces it again. */
  forgetItem(position: number): void {
    this.items[position] = NOT_COMMITTED;
  }

  /** Records a request that bypasses the duplicate filter. Returns false if an earlier try has queued it. */
  addRequest(request: Request): boolean {
    const digest = digestOfRequest(request);
    this.requests.push(digest);
    return !this.unmatchedRequests.take(digest);
  }

  /** Records that a request could not be queued, so that the next try produces it again. */
  forgetRequest(request: Request): void {
    const index = this.requests.indexOf(digestOfRequest(request));
    if (index >= 0) this.requests.splice(index, 1);
  }

  /** Returns all that this try and the earlier ones have committed. Nothing may be added afterwards. */
  total(): CommittedOutput {
    const items = Array.from(this.items, (digest) => digest ?? NOT_COMMITTED);
    // Committed items that this try did not produce stay on record, at their old positions where those are free.
    for (const [position, digest] of this.earlier.items.entries()) {
      if (!this.unmatchedItems.take(digest)) continue;
      while (items.length < position) items.push(NOT_COMMITTED);
      items.push(digest);
    }
    const earlierRequests = this.earlier.requests.filter((digest) => this.unmatchedRequests.take(digest));
    return { items, requests: [...this.requests, ...earlierRequests] };
  }

  private earlierDigestAt(position: number): number {
    return this.earlier.items[position] ?? NOT_COMMITTED;
  }
}

function digestOfRequest({ method, url, body }: Request): number {
  return digestOf(`${method} ${url} ${body?.toString('base64') ?? ''}`);
}

function digestOfItem(item: Item): number {
  try {
    const isLenient = true;
    return digestOf(JSON.stringify(toStored(item, 'item', isLenient)));
  } catch (error) {
    // A pipeline may yet make the item storable. Until then it is known by its position.
    // Items that fail in the same way share this digest, and so are matched in their order.
    return digestOf(error instanceof Unstorable ? error.message : 'unreadable');
  }
}

/** Returns a positive number of 44 bits, which any JSON reader keeps exactly. */
function digestOf(text: string): number {
  return parseInt(hash('sha1', text).slice(0, 11), 16) + 1;
}
