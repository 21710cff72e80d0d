import { readFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { Settings } from '../../api/settings/settings.js';
import { errorCode, toError, TscrapyError } from '../../base/errors/errors.js';
import type { Workspace } from '../../crawler/project/workspace.js';
import { prepareSpider } from '../../spiders/prepare.js';
import type { Spider, SpiderClass } from '../../spiders/spider.js';
import { findColumn } from './columns.js';
import { readRows, type RawRow } from './rows.js';
import { catchAsFault, parseSiteRow, SITE_SPIDER, type RowReporter, type SiteRow } from './site.js';

/**
 * The result of reading a sites file, which lists the crawls to run and their schedules. Each message names the file
 * and the row.
 */
export interface SitesFile {
  readonly sites: readonly SiteRow[];
  /** The errors. The file can be used only if there are none. */
  readonly faults: readonly string[];
  readonly warnings: readonly string[];
}

/** Reads a sites file, and checks it against the project's spiders. All problems are returned, and none is thrown. */
export async function readSitesFile(path: string, workspace: Workspace): Promise<SitesFile> {
  const fileName = basename(path);
  const sites: SiteRow[] = [];
  const faults: string[] = [];
  const warnings: string[] = [];
  let rows: RawRow[];
  try {
    rows = await readRows(await readFile(path), fileName, (message) => warnings.push(`${fileName}: ${message}`));
  } catch (error) {
    const isMissing = errorCode(error) === 'ENOENT';
    const message = isMissing ? `There is no file ${path}.` : `${fileName}: ${toError(error).message}`;
    return { sites, faults: [message], warnings };
  }

  const rowNumberByName = new Map<string, number>();
  const unknownColumns = new Set<string>();
  const spiders = new Map<string, Spider | Error>();
  for (const row of rows) {
    const location = describeRow(fileName, row);
    const reporter: RowReporter = {
      fault: (message) => faults.push(`${location}: ${message}`),
      warn: (message) => warnings.push(`${location}: ${message}`),
      unknownColumn: (column) => unknownColumns.add(column),
    };
    if (row.fault) {
      reporter.fault(row.fault);
      continue;
    }
    // A row is called a "site". One with faults is kept too, so that later rows are checked against its name.
    const site = parseSiteRow(row, reporter);
    sites.push(site);
    if (rowNumberByName.has(site.name)) reporter.fault(`Row ${rowNumberByName.get(site.name)} has the same name.`);
    else if (site.name) rowNumberByName.set(site.name, site.row);

    const { spider: spiderName, args = {}, settings } = site.request;
    if (settings) checkSettings(settings, reporter);
    // Without `args`, the site spider gets only the columns that have been checked above, so the project is not loaded.
    if (spiderName === SITE_SPIDER && !hasArgsColumn(row)) continue;
    const spider = spiders.get(spiderName) ?? (await loadSpider(workspace, spiderName));
    spiders.set(spiderName, spider);
    if (spider instanceof Error) reporter.fault(spider.message);
    else checkArguments(spider, args, reporter);
  }
  for (const column of unknownColumns) warnings.push(`${fileName}: The column "${column}" is unknown, and is ignored.`);
  return { sites, faults, warnings };
}

/** Returns the start of a message about a row, as in `sites.csv, row 3 (Maps)`. */
function describeRow(fileName: string, { row, fields }: RawRow): string {
  const [, value] = fields.find(([heading]) => findColumn(heading) === 'name') ?? [];
  const name = typeof value === 'string' ? value.trim() : '';
  return name ? `${fileName}, row ${row} (${name})` : `${fileName}, row ${row}`;
}

function hasArgsColumn({ fields }: RawRow): boolean {
  return fields.some(([heading, value]) => value && /^args\b/i.test(heading));
}

async function loadSpider(workspace: Workspace, name: string): Promise<Spider | Error> {
  try {
    const catalog = await workspace.loadCatalog();
    return catalog.byName(name);
  } catch (error) {
    return toError(error);
  }
}

function checkSettings(values: Readonly<Record<string, unknown>>, reporter: RowReporter): void {
  const settings = catchAsFault(reporter, () => new Settings([{ source: 'the row', values }]));
  for (const warning of settings?.warnings ?? []) reporter.warn(warning);
}

function checkArguments(spider: Spider, args: Readonly<Record<string, unknown>>, reporter: RowReporter): void {
  try {
    // This sets the arguments on a new instance of the spider, which is then discarded.
    prepareSpider(spider.constructor as SpiderClass, args, reporter.warn);
  } catch (error) {
    if (!(error instanceof TscrapyError)) throw error;
    reporter.fault(error.message);
  }
}
