import { UsageError } from '../../base/errors/errors.js';
import { closestName } from '../../base/text/spelling.js';
import type { SiteSpider } from '../../plugins/site-spider/site-spider.js';
import type { JobRequest } from '../store/job.js';
import { COLUMNS, findColumn, SITE_COLUMNS, type Cells, type SiteColumn } from './columns.js';
import type { RawRow } from './rows.js';
import { cronTimetable, cronWarning, hourlyTimetable, type Timetable } from './timetable.js';

// Parses one row of the sites file, the JSON or CSV table that tells the service (`tscrapy serve`) what to crawl and
// when. A row is called a "site". It either names a spider of the project, or configures the built-in site spider
// through columns such as `starting_urls`. A "fault" is an error in a row.

/** The name of the built-in spider that crawls a whole site. */
export const SITE_SPIDER = 'site';

/**
 * Matches a column such as `args.category` or `settings.DOWNLOAD_DELAY`, which sets one key of `args` or `settings`.
 */
const DOTTED_COLUMN = /^(args|settings)\.(.+)$/i;

/** A parsed row of the sites file: a crawl that the service runs on a schedule or on demand. */
export interface SiteRow {
  readonly name: string;
  /** The row's number in the file. */
  readonly row: number;
  /** A cron expression. */
  readonly schedule: string | null;
  readonly timezone: string;
  readonly checkSitemapHours: number | null;
  /** The job to queue for the site. */
  readonly request: JobRequest;
  /** When the site is crawled (`schedule`), and when only its sitemaps are checked for new pages (`sitemaps`). */
  readonly timetables: { readonly schedule?: Timetable; readonly sitemaps?: Timetable };
}

/** Receives the problems that are found in one row. */
export interface RowReporter {
  /** Reports an error, which makes the whole file unusable. */
  readonly fault: (message: string) => void;
  readonly warn: (message: string) => void;
  readonly unknownColumn: (name: string) => void;
}

/**
 * Parses a row, and reports all its faults. A row with faults is still returned, so that the checks across rows see it.
 */
export function parseSiteRow({ row, fields }: RawRow, reporter: RowReporter): SiteRow {
  const { cells, givenColumns } = parseCells(fields, reporter);
  const { name = '', schedule = null, timezone = 'UTC', check_sitemap_hours: checkSitemapHours = null } = cells;
  const spider = cells.spider ?? SITE_SPIDER;
  checkColumns(spider, cells, givenColumns, reporter);

  const timetables = {
    schedule: schedule === null ? undefined : parseSchedule(schedule, timezone, reporter),
    sitemaps: checkSitemapHours === null ? undefined : hourlyTimetable(checkSitemapHours, name),
  };
  const request = {
    spider,
    site: name,
    args: { ...toSiteSpiderArguments(cells), ...cells.args },
    settings: cells.settings,
    priority: cells.priority,
    timeLimit: cells.time_limit,
    memoryLimit: cells.memory_limit,
    outputTarget: cells.output_target,
  };
  return { name, row, schedule, timezone, checkSitemapHours, request, timetables };
}

/** Parses the cells that are not empty. `givenColumns` also has the columns whose value was refused. */
function parseCells(fields: RawRow['fields'], reporter: RowReporter): { cells: Cells; givenColumns: Set<SiteColumn> } {
  const cells: Cells = {};
  const givenColumns = new Set<SiteColumn>();
  const dottedCells: { column: 'args' | 'settings'; key: string; value: unknown }[] = [];
  for (const [heading, rawValue] of fields) {
    const value = typeof rawValue === 'string' ? rawValue.trim() : rawValue;
    if (value === null || value === undefined || value === '') continue;
    const column = findColumn(heading);
    const [, prefix, key] = DOTTED_COLUMN.exec(heading) ?? [];
    if (prefix && key) {
      dottedCells.push({ column: prefix.toLowerCase() as 'args' | 'settings', key, value });
    } else if (!column) {
      reportUnknownColumn(heading, reporter);
    } else if (givenColumns.has(column)) {
      reporter.fault(`${column} is given twice.`);
    } else {
      givenColumns.add(column);
      catchAsFault(reporter, () => Object.assign(cells, { [column]: COLUMNS[column](value, column) }));
    }
  }
  // Dotted columns are applied last, so that they override the keys of an `args` or `settings` cell.
  for (const { column, key, value } of dottedCells) cells[column] = { ...cells[column], [key]: value };
  return { cells, givenColumns };
}

/**
 * A heading that is close to a known column is taken for a typing mistake, and is a fault. The column of any other
 * heading is ignored, with a warning.
 */
function reportUnknownColumn(heading: string, reporter: RowReporter): void {
  const closest = closestName(heading, Object.keys(COLUMNS));
  if (closest) reporter.fault(`There is no column "${heading}". Did you mean ${closest}?`);
  else reporter.unknownColumn(heading);
}

/** Reports the columns that are missing, or that do not suit the row's spider. */
function checkColumns(spider: string, cells: Cells, givenColumns: Set<SiteColumn>, reporter: RowReporter): void {
  if (!givenColumns.has('name')) reporter.fault('name is missing.');
  if (spider === SITE_SPIDER) {
    const hasStartUrls = givenColumns.has('starting_urls') && cells.starting_urls?.length !== 0;
    // The start URLs may be in `args` instead.
    if (!hasStartUrls && !cells.args) reporter.fault('It needs starting_urls, or a spider.');
    return;
  }
  const siteColumns = Object.keys(SITE_COLUMNS).filter((column) => givenColumns.has(column as SiteColumn));
  if (siteColumns.length > 0) {
    reporter.fault(`${siteColumns.join(', ')} cannot go with the spider "${spider}". Give it args instead.`);
  }
}

function parseSchedule(schedule: string, timezone: string, reporter: RowReporter): Timetable | undefined {
  const timetable = catchAsFault(reporter, () => cronTimetable(schedule, timezone));
  const warning = timetable && cronWarning(schedule);
  if (warning) reporter.warn(warning);
  return timetable;
}

function toSiteSpiderArguments(cells: Cells): Record<string, unknown> {
  const fields = {
    urls: cells.starting_urls,
    allowedDomains: cells.allowed_domains,
    deny: cells.deny_paths,
    depth: cells.depth_limit,
    keepQuery: cells.allow_query_string,
    render: cells.handle_javascript,
    sitemaps: cells.sitemap_urls,
  } satisfies Partial<SiteSpider>;
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}

/**
 * Returns the result of `operation`. If that throws a `UsageError`, reports a fault of the row and returns `undefined`.
 */
export function catchAsFault<T>(reporter: RowReporter, operation: () => T): T | undefined {
  try {
    return operation();
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    reporter.fault(error.message);
    return undefined;
  }
}
