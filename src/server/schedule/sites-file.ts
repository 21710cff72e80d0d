import { readFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { Settings } from '../../api/settings/settings.js';
import { errorCode, toError, TscrapyError } from '../../base/errors/errors.js';
import type { Workspace } from '../../crawler/project/workspace.js';
import { prepareSpider } from '../../spiders/prepare.js';
import type { Spider, SpiderClass } from '../../spiders/spider.js';
import { columnOf } from './columns.js';
import { readRows, type Row } from './rows.js';
import { attempt, SITE_SPIDER, toSite, type Findings, type SiteRow } from './site.js';

/** A sites file as it was read. It can be used if it has no faults. Each message names the file and the row. */
export interface SitesFile {
  readonly sites: readonly SiteRow[];
  readonly faults: readonly string[];
  readonly warnings: readonly string[];
}

/** Reads a sites file, and checks it against the project's spiders. */
export async function readSitesFile(path: string, workspace: Workspace): Promise<SitesFile> {
  const [file, sites, faults, warnings]: [string, SiteRow[], string[], string[]] = [basename(path), [], [], []];
  let rows: Row[];
  try {
    rows = await readRows(await readFile(path), file, (message) => warnings.push(`${file}: ${message}`));
  } catch (error) {
    const message = errorCode(error) === 'ENOENT' ? `There is no file ${path}.` : `${file}: ${toError(error).message}`;
    return { sites, faults: [message], warnings };
  }

  const rowOf = new Map<string, number>();
  const unknown = new Set<string>();
  const spiders = new Map<string, Spider | Error>();
  for (const row of rows) {
    const name = row.fields.find(([key]) => columnOf(key) === 'name')?.[1];
    const place = `${file}, row ${row.row}${typeof name === 'string' && name.trim() ? ` (${name.trim()})` : ''}`;
    const findings: Findings = {
      fault: (message) => faults.push(`${place}: ${message}`),
      warn: (message) => warnings.push(`${place}: ${message}`),
      unknownColumn: (column) => unknown.add(column),
    };
    if (row.fault) {
      findings.fault(row.fault);
      continue;
    }
    const site = toSite(row, findings);
    sites.push(site);
    if (rowOf.has(site.name)) findings.fault(`Row ${rowOf.get(site.name)} has the same name.`);
    else if (site.name) rowOf.set(site.name, site.row);
    const { spider, args = {}, settings: values } = site.request;
    if (values) attempt(findings, () => new Settings([{ source: 'the row', values }]))?.warnings.forEach(findings.warn);
    // Its columns are all that a described site has, and checking those needs no project.
    if (spider === SITE_SPIDER && !row.fields.some(([key, value]) => value && /^args\b/i.test(key))) continue;
    if (!spiders.has(spider)) {
      spiders.set(
        spider,
        await workspace
          .catalog()
          .then((catalog) => catalog.byName(spider))
          .catch(toError),
      );
    }
    checkArguments(spiders.get(spider)!, args, findings);
  }
  for (const column of unknown) warnings.push(`${file}: The column "${column}" is unknown, and is ignored.`);
  return { sites, faults, warnings };
}

function checkArguments(spider: Spider | Error, args: Readonly<Record<string, unknown>>, findings: Findings): void {
  if (spider instanceof Error) return findings.fault(spider.message);
  try {
    prepareSpider(spider.constructor as SpiderClass, args, findings.warn);
  } catch (error) {
    if (!(error instanceof TscrapyError)) throw error;
    findings.fault(error.message);
  }
}
