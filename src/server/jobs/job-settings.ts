// Builds the settings of a job, which is a crawl that the service (`tscrapy serve`) runs. A job may come from a row of
// the sites file, the list of scheduled crawls. Settings are stacked in layers: `base` layers lie below the spider's
// own `customSettings`, and `overrides` layers override them.
import { resolve } from 'node:path';
import { mergeSettings, type OuterLayers, type Settings, type SettingsLayer } from '../../api/settings/settings.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { Workspace } from '../../crawler/project/workspace.js';
import type { Spider } from '../../spiders/spider.js';
import { fileNameOfId } from '../store/job-id.js';
import type { Job, OutputTarget } from '../store/job.js';
import { slugify, type JobFiles } from './data-folder.js';

/**
 * The setting that has the URL of each remote output target. An output target is where a row of the sites file has its
 * items sent.
 */
const URL_SETTINGS = { endpoint: 'ENDPOINT_URL', elasticsearch: 'ELASTICSEARCH_URL', opensearch: 'ELASTICSEARCH_URL' };

type LayerValues = SettingsLayer['values'];

/** Returns the name of the setting that an output target needs, if `settings` lack it. */
export function findMissingSetting(target: OutputTarget | null, settings: Settings): string | undefined {
  if (target === null || target === 'csv') return undefined;
  const name = URL_SETTINGS[target];
  return settings.get(name) ? undefined : name;
}

/** Returns the layers that users control: the project's settings, the service's flags and, above those, the job's. */
export function requestedLayers(workspace: Workspace, job: Job): OuterLayers {
  const defaults = {
    LOG_FORMAT: 'text',
    HOSTSTATS_ENABLED: true,
    MEMUSAGE_CHECK_INTERVAL_SECONDS: 1,
    // By default, a site's endpoint is sent the URLs of pages and not their items.
    ...(job.outputTarget === 'endpoint' && { ENDPOINT_FORMAT: 'urls' }),
  };
  return {
    base: [{ source: 'the service', values: defaults }, ...workspace.baseLayers],
    overrides: [...workspace.flagLayers, { source: 'the job', values: job.settings }],
  };
}

/**
 * Returns `requestedLayers`, topped by the settings that the service enforces: the job's log, its copy of the items,
 * its job directory (JOBDIR) and its limits.
 */
export function jobLayers(workspace: Workspace, job: Job, spider: Spider, files: JobFiles): OuterLayers {
  const { base, overrides } = requestedLayers(workspace, job);
  const settings = mergeSettings({ base, overrides }, spider);
  const hasOwnScheduler = settings.get('SCHEDULER') !== null;
  // A retry needs the job directory of the earlier runs, even if SERVER_JOB_RESUMES has been turned off since.
  const usesJobDir = (settings.get('SERVER_JOB_RESUMES') || job.retries > 0) && !hasOwnScheduler;
  // A crawl that is kept only in memory begins anew after a restart, so its feeds must be overwritten.
  // `batchItemCount: 0` keeps each of the service's own feeds in one file.
  const feedOptions = { overwrite: !usesJobDir && !hasOwnScheduler, batchItemCount: 0 };
  const targetValues = outputTargetSettings(job.outputTarget, settings);
  const feedPaths: string[] = [];
  if (job.outputTarget === 'csv') feedPaths.push(csvPath(workspace.root, job, settings));
  if (settings.get('SERVER_JOB_ITEMS')) feedPaths.push(files.items);

  const values = {
    ...targetValues,
    FEEDS: { ...settings.get('FEEDS'), ...Object.fromEntries(feedPaths.map((path) => [path, feedOptions])) },
    JOBDIR: usesJobDir ? files.crawl : null,
    LOG_FILE: files.log,
    // Jobs run side by side and cannot share a port. The service serves the metrics of all its jobs.
    METRICS_PORT: null,
    ...(job.memoryLimit && { MEMUSAGE_ENABLED: true, MEMUSAGE_LIMIT_MB: job.memoryLimit }),
    ...(job.trigger === 'sitemaps' && sitemapLedgerSettings(workspace.root, job, settings)),
  };
  return { base, overrides: [...overrides, { source: 'the service', values }] };
}

/** Returns the settings that turn off the other output targets, because the project may have configured several. */
function outputTargetSettings(target: OutputTarget | null, settings: Settings): LayerValues {
  if (target === null) return {};
  const missing = findMissingSetting(target, settings);
  if (missing) throw new TscrapyError(`The output target ${target} needs the setting ${missing}, which is not set.`);
  const unusedNames = Object.values(URL_SETTINGS).filter((name) => target === 'csv' || name !== URL_SETTINGS[target]);
  return Object.fromEntries(unusedNames.map((name) => [name, null]));
}

function csvPath(root: string, job: Job, settings: Settings): string {
  const siteFolder = slugify(job.site ?? job.spider);
  return resolve(root, settings.get('SERVER_CSV_DIR'), siteFolder, `${fileNameOfId(job.id)}.csv`);
}

/**
 * Returns the settings for a job that only checks a site's sitemaps for new pages. They give the job a ledger (the
 * record of known pages), unless the project has one. With no ledger, each check would fetch every page that the
 * sitemaps list. With this ledger, a known page is fetched again when its `lastmod` changes, and never for its age
 * alone.
 */
function sitemapLedgerSettings(root: string, job: Job, settings: Settings): LayerValues {
  if (settings.get('LEDGER') || settings.get('SEARCH_INDEX')) return {};
  const file = resolve(root, settings.get('SERVER_DIR'), 'ledgers', `${slugify(job.site!)}.sqlite`);
  return { LEDGER: file, RECRAWL_AFTER: Number.MAX_SAFE_INTEGER };
}
