import { printable } from '../../crawler/log-text.js';
import type { SettingFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';
import type { SiteView } from '../../server/api/response-types.js';
import { toSiteView } from '../../server/api/site-view.js';
import { readSitesFile } from '../../server/schedule/sites-file.js';
import { Exit } from '../terminal/exit-codes.js';
import { alignColumns } from '../terminal/table.js';

export interface SitesFlags extends SettingFlags {
  json?: boolean;
}

export async function sitesCommand(file: string, { json, set }: SitesFlags): Promise<number> {
  const { sites, faults, warnings } = await readSitesFile(file, await Workspace.open({ set }));
  for (const warning of warnings) console.error(`warning: ${printable(warning)}`);
  for (const fault of faults) console.error(`error: ${printable(fault)}`);
  if (faults.length > 0) return Exit.failed;
  const now = Date.now();
  const views = sites.map((site) => toSiteView(site, site.timetables.schedule?.nextAfter(now)));
  console.log(json ? JSON.stringify(views, null, 2) : printable(toTable(views)));
  return Exit.ok;
}

function toTable(sites: readonly SiteView[]): string {
  const rows = sites.map(({ nextRun, schedule, timezone, spider, outputTarget, name }) => [
    nextRun?.replace('.000Z', 'Z') ?? '-',
    schedule === null ? 'on demand' : `${schedule}${timezone === 'UTC' ? '' : ` ${timezone}`}`,
    spider,
    outputTarget ?? '-',
    name,
  ]);
  return alignColumns([['NEXT RUN', 'SCHEDULE', 'SPIDER', 'OUTPUT', 'NAME'], ...rows]);
}
