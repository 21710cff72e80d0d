import {
  LocalSessionTable,
  type SessionChange,
  type SessionRecord,
  type SessionUpdate,
} from '../../api/scheduler/session-store.js';
import type { Database } from '../../base/storage/database.js';
import type { GroupCommit } from './group-commit.js';

const NAME_PREFIX = 'session:';

/** Stores the records of the session pool in the job directory, as the values `session:<index>` of the table `job`. */
export class SqliteSessionTable {
  private table: LocalSessionTable | undefined;

  constructor(
    private readonly db: Database,
    private readonly commits: GroupCommit,
  ) {}

  /** Applies `change`, if there is one. The commit that stores a change also stores the crawl's new cookies. */
  async update(index: number, change?: SessionChange): Promise<SessionUpdate> {
    this.table ??= this.commits.attempt(() => this.load());
    const update = this.table.update(index, change);
    if (change && update.replaced) await this.commits.write(() => this.save(index, change));
    return update;
  }

  private load(): LocalSessionTable {
    type Row = { name: string; value: string };
    const rows = this.db.all<Row>('SELECT name, value FROM job WHERE name GLOB ?', `${NAME_PREFIX}*`);
    const places = rows.map(({ name, value }) => {
      // The run that was logging in, or backing off from a failed login, is over.
      const record = { ...(JSON.parse(value) as SessionRecord), heldUntil: 0, failedLogins: 0 };
      return [Number(name.slice(NAME_PREFIX.length)), { record, version: 1 }] as const;
    });
    return new LocalSessionTable(new Map(places));
  }

  private save(index: number, { next, removeCookies }: SessionChange): void {
    this.db.run('INSERT OR REPLACE INTO job VALUES (?, ?)', `${NAME_PREFIX}${index}`, JSON.stringify(next));
    if (removeCookies === undefined) return;
    // The prefix is followed by digits, which all sort before `~`.
    this.db.run('DELETE FROM cookies WHERE name >= ? AND name < ?', removeCookies, `${removeCookies}~`);
  }
}
