import { existsSync, writeFileSync } from 'node:fs';
import Libsql from 'libsql';

/** A value that can be bound to a statement. libsql panics on any other kind, such as a boolean. */
export type SqlValue = string | number | bigint | Buffer | null;

/** One synchronous SQLite connection, with a cache of prepared statements. It hides libsql from the rest of tscrapy. */
export class Database {
  private readonly connection: Libsql.Database;
  private readonly statements = new Map<string, Libsql.Statement>();

  /**
   * Opens the file, and creates it if it is missing. A path of `''` opens a temporary database.
   * With `secret`, only the owner can read a new file and the logs that SQLite keeps beside it.
   */
  constructor(path: string, { secret = false } = {}) {
    if (secret && path !== '' && !existsSync(path)) writeFileSync(path, '', { flag: 'a', mode: 0o600 });
    this.connection = new Libsql(path);
  }

  get inTransaction(): boolean {
    return this.connection.inTransaction;
  }

  /** Runs one or more statements that take no parameters. */
  exec(sql: string): void {
    this.connection.exec(sql);
  }

  /** Runs a statement, and returns the number of rows that it changed. */
  run(sql: string, ...values: SqlValue[]): number {
    return this.prepared(sql).run(values).changes;
  }

  /** Runs a query, and returns all its rows. */
  all<Row>(sql: string, ...values: SqlValue[]): Row[] {
    return this.prepared(sql).all(values) as Row[];
  }

  /** Runs a query, and returns its first row. */
  get<Row>(sql: string, ...values: SqlValue[]): Row | undefined {
    return this.prepared(sql).get(values) as Row | undefined;
  }

  /**
   * Runs `operation` in a transaction, which is rolled back if it throws. The write lock is taken at the start, because
   * a transaction that began by reading would fail, instead of waiting, when it met another writer.
   */
  transaction<T>(operation: () => T): T {
    this.exec('BEGIN IMMEDIATE');
    try {
      const result = operation();
      this.exec('COMMIT');
      return result;
    } finally {
      if (this.inTransaction) this.exec('ROLLBACK');
    }
  }

  /**
   * Closes the connection. In libsql, prepared statements keep a connection and its locks alive until they are garbage
   * collected. If a lock must end with this call, take it on a connection that uses only `exec`.
   */
  close(): void {
    this.statements.clear();
    this.connection.close();
  }

  private prepared(sql: string): Libsql.Statement {
    let statement = this.statements.get(sql);
    if (!statement) {
      statement = this.connection.prepare(sql);
      this.statements.set(sql, statement);
    }
    return statement;
  }
}
