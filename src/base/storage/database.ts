import { existsSync, writeFileSync } from 'node:fs';
import Libsql from 'libsql';

/** libsql panics on any other kind of value, such as a boolean. */
export type SqlValue = string | number | bigint | Buffer | null;

/** One SQLite connection. It is the only place that knows libsql and its quirks. */
export class Database {
  private readonly connection: Libsql.Database;
  private readonly statements = new Map<string, Libsql.Statement>();

  /** Makes the file if there is none. Only its owner can read a `secret` one, and the logs that SQLite keeps beside it. */
  constructor(path: string, { secret = false } = {}) {
    if (secret && path !== '' && !existsSync(path)) writeFileSync(path, '', { flag: 'a', mode: 0o600 });
    this.connection = new Libsql(path);
  }

  get inTransaction(): boolean {
    return this.connection.inTransaction;
  }

  /** Runs statements that take no values. */
  exec(sql: string): void {
    this.connection.exec(sql);
  }

  /** Gives the number of rows that changed. */
  run(sql: string, ...values: SqlValue[]): number {
    return this.prepared(sql).run(values).changes;
  }

  all<Row>(sql: string, ...values: SqlValue[]): Row[] {
    return this.prepared(sql).all(values) as Row[];
  }

  /** The first row. */
  get<Row>(sql: string, ...values: SqlValue[]): Row | undefined {
    return this.prepared(sql).get(values) as Row | undefined;
  }

  /** Takes the write lock first: a transaction that began by reading would fail, not wait, on meeting another writer. */
  transaction<T>(work: () => T): T {
    this.exec('BEGIN IMMEDIATE');
    try {
      const result = work();
      this.exec('COMMIT');
      return result;
    } finally {
      if (this.inTransaction) this.exec('ROLLBACK');
    }
  }

  /**
   * Statements keep the connection, with its locks, until they are collected. So a lock that must end with this call
   * belongs on a connection that has used only `exec`.
   */
  close(): void {
    this.statements.clear();
    this.connection.close();
  }

  private prepared(sql: string): Libsql.Statement {
    let statement = this.statements.get(sql);
    if (!statement) this.statements.set(sql, (statement = this.connection.prepare(sql)));
    return statement;
  }
}
