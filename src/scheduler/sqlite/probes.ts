import type { Database } from '../../base/storage/database.js';
import type { ProbeTable } from '../hosts/local-health.js';
import type { GroupCommit } from './group-commit.js';

/**
 * Stores each host's probes in the job directory. A probe is a GET request that has worked, and is sent again to test
 * whether a host is back after an outage. Since probes are stored, a later run knows which hosts have worked before.
 */
export class SqliteProbeTable implements ProbeTable {
  constructor(
    private readonly db: Database,
    private readonly commits: GroupCommit,
  ) {}

  get(host: string): readonly string[] | undefined {
    return this.commits.attempt(() => {
      const row = this.db.get<{ probes: string }>('SELECT probes FROM probes WHERE host = ?', host);
      return row && (JSON.parse(row.probes) as string[]);
    });
  }

  /**
   * The write is part of the next transaction to be committed, at the latest the one that stores the probe's own page.
   */
  set(host: string, probes: readonly string[]): void {
    // `attempt` only handles errors. `begin` opens the transaction that all writers share, or joins the open one.
    this.commits.attempt(() => {
      this.commits.begin();
      this.db.run('INSERT OR REPLACE INTO probes VALUES (?, ?)', host, JSON.stringify(probes));
    });
  }
}
