import type { Database } from '../../base/storage/database.js';

/** A pause that a host has asked for, as with Retry-After. `until` is in milliseconds since 1970. */
interface StoredPause {
  readonly host: string;
  readonly until: number;
}

/** Stores a host's pause within the caller's transaction, unless a longer one is stored. */
export function savePause(db: Database, { host, until }: StoredPause): void {
  db.run('INSERT INTO pauses VALUES (?1, ?2) ON CONFLICT DO UPDATE SET until = max(until, ?2)', host, until);
}

/** Deletes the pauses that are over, within the caller's transaction, and returns the others. */
export function loadPauses(db: Database): StoredPause[] {
  db.run('DELETE FROM pauses WHERE until <= ?', Date.now());
  return db.all('SELECT host, until FROM pauses');
}
