/* eslint-disable @typescript-eslint/require-await -- the contract is asynchronous, and SQLite is not */
import type { FeedCheckpoint, ItemOutbox } from '../../api/scheduler/item-outbox.js';
import type { Item } from '../../items/item.js';
import type { ItemRecord, Serializer } from '../serializer.js';
import type { CrawlRecords } from './crawl-records.js';
import type { GroupCommit } from './group-commit.js';
import type { JobDirectory } from './job-directory.js';

/** How many items are in memory at a time. */
const PAGE_SIZE = 1000;
const SELECT_NEXT_PAGE = `SELECT id, item FROM items WHERE id > ? ORDER BY id LIMIT ${PAGE_SIZE}`;

/**
 * Keeps committed items in a job directory until the feeds confirm that they have written them. An item is added in the
 * transaction that finishes its request. The feeds call `takeItems`, write the items to their files, and call
 * `confirmItems` with a checkpoint for each file, which says how far it is written. One transaction deletes the items
 * and saves the checkpoints, so a resumed run knows both where each file ends and which items it still lacks.
 */
export class SqliteItemOutbox implements ItemOutbox {
  private lastTakenId = 0;

  constructor(
    private readonly directory: JobDirectory,
    private readonly commits: GroupCommit,
    private readonly records: CrawlRecords,
    private readonly serializer: Serializer,
  ) {}

  /** Adds an item within the caller's transaction. */
  add({ item }: ItemRecord): void {
    this.directory.db.run('INSERT INTO items (item) VALUES (?)', item);
  }

  /**
   * Returns how far each feed's file was written at the last confirmation, or `null` if no run has started its feeds.
   */
  readCheckpoints(): FeedCheckpoint[] | null {
    return this.records.read<FeedCheckpoint[]>('feeds') ?? null;
  }

  async takeItems(): Promise<readonly Item[]> {
    // The query would otherwise return items that are not committed yet.
    this.commits.commit();
    // `attempt` opens no transaction. It translates an error of SQLite, and fails all later operations with it.
    return this.commits.attempt(() => {
      const rows = this.directory.db.all<{ id: number; item: string }>(SELECT_NEXT_PAGE, this.lastTakenId);
      this.lastTakenId = rows.at(-1)?.id ?? this.lastTakenId;
      return rows.map(({ item }) => this.serializer.deserializeItem(item));
    });
  }

  async confirmItems(checkpoints: readonly FeedCheckpoint[]): Promise<void> {
    await this.commits.write(() => {
      this.directory.db.run('DELETE FROM items WHERE id <= ?', this.lastTakenId);
      this.records.write('feeds', checkpoints);
    });
    // The feeds have flushed their files, so the database must be flushed too. If a power cut undid the commits of
    // pages whose items are in those files, the items would be written twice. A sealed checkpoint is the last of its
    // run. Sealed checkpoints alone therefore cause no flush here.
    if (checkpoints.some(({ sealed }) => !sealed)) await this.directory.sync();
  }
}
