import { afterNextTurn, Batcher } from '../../base/async/batcher.js';
import type { Database } from '../../base/storage/database.js';

/**
 * Lets writes that are made close together share one SQLite transaction. A write runs at once, within the open
 * transaction, and its promise resolves when that transaction is committed, at most two turns of the event loop later.
 * The first error rolls the transaction back, and every later operation throws that same error.
 */
export class GroupCommit {
  /** The first error, if there has been one. */
  failure: Error | undefined;
  private isTransactionOpen = false;
  /** The calls of `write` that wait for the open transaction. */
  private readonly waitingWrites = new Batcher<void>(() => this.commitForWaitingWrites(), { schedule: afterNextTurn });

  constructor(
    private readonly db: Database,
    /** Makes the writes that belong in every transaction. */
    private readonly beforeCommit: () => void,
    /** Turns an error of SQLite into one for the user. */
    private readonly translateError: (error: unknown) => Error,
  ) {}

  /**
   * Runs `operation` without waiting for a commit. As with `write`, an error rolls the transaction back and fails all
   * later operations. To write, `operation` must call `begin` first.
   */
  attempt<T>(operation: () => T): T {
    if (this.failure) throw this.failure;
    try {
      return operation();
    } catch (error) {
      throw this.fail(error);
    }
  }

  /** Opens a transaction, unless one is open. */
  begin(): void {
    if (this.isTransactionOpen) return;
    this.db.exec('BEGIN IMMEDIATE');
    this.isTransactionOpen = true;
  }

  /** Runs `operation` now, and resolves to its result once its changes are committed. */
  async write<T>(operation: () => T): Promise<T> {
    const result = this.attempt(() => {
      this.begin();
      return operation();
    });
    await this.waitingWrites.add();
    return result;
  }

  /** Commits the open transaction now, if there is one. */
  commit(): void {
    this.commitTransaction();
    this.waitingWrites.flush();
  }

  private commitForWaitingWrites(): void {
    if (this.failure) throw this.failure;
    try {
      this.commitTransaction();
    } catch (error) {
      // If the rollback has failed too, the error to report is still that of the commit.
      throw this.failure ?? error;
    }
  }

  private commitTransaction(): void {
    if (!this.isTransactionOpen) return;
    this.attempt(() => {
      this.beforeCommit();
      this.db.exec('COMMIT');
    });
    this.isTransactionOpen = false;
  }

  private fail(error: unknown): Error {
    this.failure ??= this.translateError(error);
    this.isTransactionOpen = false;
    // With `failure` set, this rejects the waiting writes.
    this.waitingWrites.flush();
    // After some errors SQLite has rolled back by itself.
    if (this.db.inTransaction) this.db.exec('ROLLBACK');
    return this.failure;
  }
}
