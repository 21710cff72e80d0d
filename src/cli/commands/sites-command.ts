import { escapeControls } from '../../crawler/log-text.js';
import type { SettingFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';
import type { SiteView } from '../../server/api/response-types.js';
import { toSiteView } from '../../server/api/site-view.js';
import { readSitesFile } from '../../server/schedule/sites-file.js';
import { ExitCode } from '../terminal/exit-codes.js';
import { alignColumns } from '../terminal/table.js';

/** The flags of `tscrapy sites`. */
export interface SitesFlags extends SettingFlags {
  json?: boolean;
}

/**
 * `tscrapy sites`: checks a sites file, and lists its sites with their next runs. The file is the JSON or CSV table for
 * `tscrapy serve`, in which each row (a "site") describes a crawl and its schedule. Returns the exit code.
 */
export async function sitesCommand(file: string, { json, set }: SitesFlags): Promise<number> {
  const workspace = await Workspace.open({ set });
  const { sites, faults, warnings } = await readSitesFile(file, workspace);
  for (const warning of warnings) console.error(`warning: ${escapeControls(warning)}`);
  for (const fault of faults) console.error(`error: ${escapeControls(fault)}`);
  if (faults.length > 0) return ExitCode.failed;
  const now = Date.now();
  const views = sites.map((site) => toSiteView(site, site.timetables.schedule?.nextAfter(now)));
  console.log(json ? JSON.stringify(views, null, 2) : escapeControls(formatTable(views)));
  return ExitCode.ok;
}

function formatTable(sites: readonly SiteView[]): string {
  const rows = sites.map(({ nextRun, schedule, timezone, spider, outputTarget, name }) => [
    nextRun?.replace('.000Z', 'Z') ?? '-',
    describeSchedule(schedule, timezone),
    spider,
    outputTarget ?? '-',
    name,
  ]);
  return alignColumns([['NEXT RUN', 'SCHEDULE', 'SPIDER', 'OUTPUT', 'NAME'], ...rows]);
}

function describeSchedule(schedule: string | null, timezone: string): string {
  if (schedule === null) return 'on demand';
  return timezone === 'UTC' ? schedule : `${schedule} ${timezone}`;
}
