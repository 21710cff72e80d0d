import { UsageError } from '../../base/errors/errors.js';
import { closestName } from '../../base/text/spelling.js';
import type { SiteSpider } from '../../plugins/site-spider/site-spider.js';
import type { JobRequest } from '../store/job.js';
import { columnOf, COLUMNS, SITE_COLUMNS, type Cells, type Column } from './columns.js';
import type { Row } from './rows.js';
import { cronTimetable, cronWarning, hourlyTimetable, type Timetable } from './timetable.js';

/** The name of the built-in spider that crawls a whole site. */
export const SITE_SPIDER = 'site';

/** A row of the sites file. */
export interface SiteRow {
  readonly name: string;
  readonly row: number;
  readonly schedule: string | null;
  readonly timezone: string;
  readonly checkSitemapHours: number | null;
  readonly request: JobRequest;
  /** When it is crawled, and when only its sitemaps are read. */
  readonly timetables: { readonly schedule?: Timetable; readonly sitemaps?: Timetable };
}

/** Where the findings about one row go. */
export interface Findings {
  readonly fault: (message: string) => void;
  readonly warn: (message: string) => void;
  readonly unknownColumn: (name: string) => void;
}

/** Reads a row, and reports all its faults. It gives a site even then, so that the checks across rows see it. */
export function toSite({ row, fields }: Row, findings: Findings): SiteRow {
  const { cells, given } = readCells(fields, findings);
  const { name = '', schedule = null, timezone = 'UTC', check_sitemap_hours: hours = null } = cells;
  if (!given.has('name')) findings.fault('name is missing.');
  const spider = cells.spider ?? SITE_SPIDER;
  const described = Object.keys(SITE_COLUMNS).filter((column) => given.has(column as Column));
  if (spider !== SITE_SPIDER && described.length > 0) {
    findings.fault(`${described.join(', ')} cannot go with the spider "${spider}". Give it args instead.`);
  }
  const hasStart = given.has('starting_urls') && cells.starting_urls?.length !== 0;
  if (spider === SITE_SPIDER && !hasStart && !cells.args) findings.fault('It needs starting_urls, or a spider.');

  const cron = schedule === null ? undefined : attempt(findings, () => cronTimetable(schedule, timezone));
  const warning = cron && cronWarning(schedule!);
  if (warning) findings.warn(warning);
  const request = {
    ...{ spider, site: name, args: { ...siteArguments(cells), ...cells.args }, settings: cells.settings },
    ...{ priority: cells.priority, timeLimit: cells.time_limit, memoryLimit: cells.memory_limit },
    outputTarget: cells.output_target,
  };
  const timetables = { schedule: cron, sitemaps: hours === null ? undefined : hourlyTimetable(hours, name) };
  return { name, row, schedule, timezone, checkSitemapHours: hours, request, timetables };
}

function readCells(fields: Row['fields'], findings: Findings): { cells: Cells; given: Set<Column> } {
  const [cells, given]: [Cells, Set<Column>] = [{}, new Set()];
  const parts: ['args' | 'settings', string, unknown][] = [];
  for (const [key, raw] of fields) {
    const value = typeof raw === 'string' ? raw.trim() : raw;
    if (value === null || value === undefined || value === '') continue;
    const column = columnOf(key);
    const [, whole, part] = /^(args|settings)\.(.+)$/i.exec(key) ?? [];
    if (whole && part) parts.push([whole.toLowerCase() as 'args' | 'settings', part, value]);
    else if (!column) {
      const closest = closestName(key, Object.keys(COLUMNS));
      if (closest) findings.fault(`There is no column "${key}". Did you mean ${closest}?`);
      else findings.unknownColumn(key);
    } else if (given.has(column)) findings.fault(`${column} is given twice.`);
    else {
      given.add(column);
      attempt(findings, () => Object.assign(cells, { [column]: COLUMNS[column](value, column) }));
    }
  }
  for (const [whole, part, value] of parts) cells[whole] = { ...cells[whole], [part]: value };
  return { cells, given };
}

function siteArguments(cells: Cells): Record<string, unknown> {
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

/** Reports a user's mistake as a fault of the row. */
export function attempt<T>(findings: Findings, work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    return void findings.fault(error.message);
  }
}
