import { statSync } from 'node:fs';
import { pluralize } from '../../base/text/wording.js';
import type { Workspace } from '../../crawler/project/workspace.js';
import type { ServiceContext } from '../jobs/context.js';
import { missingSetting } from '../jobs/job-settings.js';
import type { Schedule } from './schedule.js';
import { readSitesFile, type SitesFile } from './sites-file.js';

/** Tells one state of a file from another. Looking works where events do not: on mounts, links and renames. */
export function versionOf(path: string): string {
  const found = statSync(path, { throwIfNoEntry: false });
  return found ? `${found.ino} ${found.size} ${found.mtimeMs} ${found.ctimeMs}` : 'missing';
}

/** Keeps the schedule that of the sites file, for as long as the file has no faults. */
export class SitesWatch {
  /** Why the file as it is now is not in force. */
  faults: readonly string[] = [];
  private read = '';
  private seen = '';

  constructor(
    private readonly context: ServiceContext,
    private readonly workspace: Workspace,
    private readonly schedule: Schedule,
    readonly path: string,
  ) {}

  /** A file is read when two looks in a row find it the same, since it may be half written at the first. */
  async look(): Promise<void> {
    const before = this.seen;
    const version = (this.seen = versionOf(this.path));
    if (version === before && version !== this.read) {
      await this.apply(await readSitesFile(this.path, this.workspace), version);
    }
  }

  async apply({ sites, faults, warnings }: SitesFile, version: string): Promise<void> {
    const { logger, settings } = this.context;
    if (faults.length === 0) await this.schedule.replace(sites);
    this.read = version;
    this.faults = faults;
    if (faults.length > 0) {
      return logger.error(`The sites file has faults, so the old schedule stays in force.\n${faults.join('\n')}`);
    }
    for (const warning of warnings) logger.warn(warning);
    logger.info(`The schedule has ${pluralize(sites.length, 'site')}, from ${this.path}.`);
    const lacking = sites.flatMap(({ request }) => {
      const missing = missingSetting(request.outputTarget ?? null, settings);
      return missing && !request.settings?.[missing] ? missing : [];
    });
    for (const name of new Set(lacking)) {
      const count = lacking.filter((other) => other === name).length;
      logger.warn(`${name} is not set. The output target of ${count} of the sites needs it, and their jobs will fail.`);
    }
  }
}
