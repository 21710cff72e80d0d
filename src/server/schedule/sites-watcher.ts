import { statSync } from 'node:fs';
import { pluralize } from '../../base/text/wording.js';
import type { Workspace } from '../../crawler/project/workspace.js';
import type { ServiceContext } from '../jobs/context.js';
import { findMissingSetting } from '../jobs/job-settings.js';
import type { Schedule } from './schedule.js';
import type { SiteRow } from './site.js';
import { readSitesFile, type SitesFile } from './sites-file.js';

/**
 * Returns a text that changes whenever the file does. Polling for that text works where file system events do not: on
 * network mounts, through links, and when the file is replaced by a rename.
 */
export function readFileVersion(path: string): string {
  const stats = statSync(path, { throwIfNoEntry: false });
  return stats ? `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : 'missing';
}

/**
 * Reloads the schedule when the sites file changes. A file that has faults (errors) leaves the old schedule in force.
 * Each row of the file (a "site") describes a crawl and when the service runs it. The service calls `apply` at
 * start-up, and `poll` periodically.
 */
export class SitesWatcher {
  /** The faults that keep the current version of the file from being used. */
  faults: readonly string[] = [];
  private loadedVersion = '';
  private polledVersion = '';

  constructor(
    private readonly context: ServiceContext,
    private readonly workspace: Workspace,
    private readonly schedule: Schedule,
    readonly path: string,
  ) {}

  /**
   * Reloads a changed file once two polls in a row have found the same version. At the first of those polls, the file
   * may be half written.
   */
  async poll(): Promise<void> {
    const version = readFileVersion(this.path);
    const isStable = version === this.polledVersion;
    this.polledVersion = version;
    if (!isStable || version === this.loadedVersion) return;
    const file = await readSitesFile(this.path, this.workspace);
    await this.apply(file, version);
  }

  /** Puts the file's sites in force if the file has no faults, and logs the result. */
  async apply({ sites, faults, warnings }: SitesFile, version: string): Promise<void> {
    const { logger } = this.context;
    if (faults.length === 0) await this.schedule.replace(sites);
    this.loadedVersion = version;
    this.faults = faults;
    if (faults.length > 0) {
      logger.error(`The sites file has faults, so the old schedule stays in force.\n${faults.join('\n')}`);
      return;
    }
    for (const warning of warnings) logger.warn(warning);
    logger.info(`The schedule has ${pluralize(sites.length, 'site')}, from ${this.path}.`);
    this.warnOfMissingSettings(sites);
  }

  /** A site's output target, such as Elasticsearch, needs a setting with its URL, from the project or from the row. */
  private warnOfMissingSettings(sites: readonly SiteRow[]): void {
    const { logger, settings } = this.context;
    const siteCounts = new Map<string, number>();
    for (const { request } of sites) {
      const name = findMissingSetting(request.outputTarget ?? null, settings);
      if (name && !request.settings?.[name]) siteCounts.set(name, (siteCounts.get(name) ?? 0) + 1);
    }
    for (const [name, count] of siteCounts) {
      logger.warn(`${name} is not set. The output target of ${count} of the sites needs it, and their jobs will fail.`);
    }
  }
}
