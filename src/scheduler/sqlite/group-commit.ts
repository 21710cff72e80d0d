import { afterNextTurn } from '../../base/async/batcher.js';
import type { Database } from '../../base/storage/database.js';

/** Gathers the changes of one turn of the event loop into one transaction. After a failure it takes no more. */
export class GroupCommit {
  failure: Error | undefined;
  private group: { resolve: () => void; reject: (error: Error) => void }[] | undefined;

  constructor(
    private readonly db: Database,
    /** Adds what every commit carries. */
    private readonly beforeCommit: () => void,
    private readonly explain: (error: unknown) => Error,
  ) {}

  /** Runs `work`, which reads, or writes after calling `begin`. */
  attempt<T>(work: () => T): T {
    if (this.failure) throw this.failure;
    try {
      return work();
    } catch (error) {
      throw this.fail(error);
    }
  }

  begin(): void {
    if (this.group) return;
    this.db.exec('BEGIN IMMEDIATE');
    this.group = [];
  }

  /** Runs `work` now, and gives its result once that is committed. */
  async write<T>(work: () => T): Promise<T> {
    const result = this.attempt(() => {
      this.begin();
      return work();
    });
    const group = this.group!;
    await new Promise<void>((resolve, reject) => {
      if (group.push({ resolve, reject }) > 1) return;
      afterNextTurn(() => {
        try {
          if (this.group === group) this.commit();
        } catch (error) {
          reject(this.explain(error));
        }
      });
    });
    return result;
  }

  /** Commits what has gathered, now. */
  commit(): void {
    const { group } = this;
    if (!group) return;
    this.attempt(() => {
      this.beforeCommit();
      this.db.exec('COMMIT');
    });
    this.group = undefined;
    for (const { resolve } of group) resolve();
  }

  private fail(error: unknown): Error {
    const failure = (this.failure ??= this.explain(error));
    for (const { reject } of this.group ?? []) reject(failure);
    this.group = undefined;
    // SQLite has rolled back by itself after some errors.
    if (this.db.inTransaction) this.db.exec('ROLLBACK');
    return failure;
  }
}
