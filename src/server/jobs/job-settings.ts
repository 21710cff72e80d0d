import { resolve } from 'node:path';
import { stackSettings, type OuterLevels, type Settings, type SettingsLevel } from '../../api/settings/settings.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { Workspace } from '../../crawler/project/workspace.js';
import type { Spider } from '../../spiders/spider.js';
import { fileNameOfId } from '../store/job-id.js';
import type { Job, OutputTarget } from '../store/job.js';
import { slugOf, type JobFiles } from './data-folder.js';

const ADDRESS_OF = { endpoint: 'ENDPOINT_URL', elasticsearch: 'ELASTICSEARCH_URL', opensearch: 'ELASTICSEARCH_URL' };

/** The setting that an output target needs and `settings` lack. */
export function missingSetting(target: OutputTarget | null, settings: Settings): string | undefined {
  return target === null || target === 'csv' || settings.get(ADDRESS_OF[target]) ? undefined : ADDRESS_OF[target];
}

/** The settings around a spider's own: the project's, the service's flags, and last the job's. */
export function requestedLevels(workspace: Workspace, job: Job): OuterLevels {
  const defaults = {
    ...{ LOG_FORMAT: 'text', HOSTSTATS_ENABLED: true, MEMUSAGE_CHECK_INTERVAL_SECONDS: 1 },
    ...(job.outputTarget === 'endpoint' && { ENDPOINT_FORMAT: 'urls' }),
  };
  return {
    weaker: [{ source: 'the service', values: defaults }, ...workspace.weaker],
    stronger: [...workspace.flags, { source: 'the job', values: job.settings }],
  };
}

/** The same, under what makes the crawl a job: its own log, items, stored crawl and limits. */
export function jobLevels(workspace: Workspace, job: Job, spider: Spider, files: JobFiles): OuterLevels {
  const { weaker, stronger } = requestedLevels(workspace, job);
  const settings = stackSettings({ weaker, stronger }, spider);
  const ownStore = settings.get('SCHEDULER') !== null;
  // A job that is retried has a stored crawl, whatever SERVER_JOB_RESUMES has become since.
  const stored = (settings.get('SERVER_JOB_RESUMES') || job.retries > 0) && !ownStore;
  // A crawl that is not stored begins anew after a restart, and so must its items.
  const feed = { overwrite: !stored && !ownStore, batchItemCount: 0 };
  const { feeds, ...target } = targetSettings(workspace.root, job, settings);
  const values = {
    ...target,
    FEEDS: {
      ...settings.get('FEEDS'),
      ...Object.fromEntries(
        [...feeds, ...(settings.get('SERVER_JOB_ITEMS') ? [files.items] : [])].map((path) => [path, feed]),
      ),
    },
    JOBDIR: stored ? files.crawl : null,
    LOG_FILE: files.log,
    // Jobs run side by side, and the service has the metrics of them all.
    METRICS_PORT: null,
    ...(job.memoryLimit && { MEMUSAGE_ENABLED: true, MEMUSAGE_LIMIT_MB: job.memoryLimit }),
    ...(job.trigger === 'sitemaps' && sitemapLedger(workspace.root, job, settings)),
  };
  return { weaker, stronger: [...stronger, { source: 'the service', values }] };
}

/** A site with an output target sends its items to that one alone, though the project may have both. */
function targetSettings(root: string, job: Job, settings: Settings): SettingsLevel['values'] & { feeds: string[] } {
  const target = job.outputTarget;
  if (target === null) return { feeds: [] };
  const missing = missingSetting(target, settings);
  if (missing) throw new TscrapyError(`The output target ${target} needs the setting ${missing}, which is not set.`);
  const others = Object.values(ADDRESS_OF).filter((name) => target === 'csv' || name !== ADDRESS_OF[target]);
  const file = resolve(
    root,
    settings.get('SERVER_CSV_DIR'),
    slugOf(job.site ?? job.spider),
    `${fileNameOfId(job.id)}.csv`,
  );
  return { ...Object.fromEntries(others.map((name) => [name, null])), feeds: target === 'csv' ? [file] : [] };
}

/** With no ledger, each check of the sitemaps would fetch all that they list. In this one, age makes no page due. */
function sitemapLedger(root: string, job: Job, settings: Settings): SettingsLevel['values'] {
  if (settings.get('LEDGER') || settings.get('SEARCH_INDEX')) return {};
  const file = resolve(root, settings.get('SERVER_DIR'), 'ledgers', `${slugOf(job.site!)}.sqlite`);
  return { LEDGER: file, RECRAWL_AFTER: Number.MAX_SAFE_INTEGER };
}
