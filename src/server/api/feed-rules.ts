import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import type { CrawlerContext } from '../../core/context.js';
import { feedSpecs, type FeedSpec } from '../../feeds/feed-spec.js';
import { remoteScheme } from '../../feeds/storage.js';
import type { Settings } from '../../settings/settings.js';
import type { Job } from '../job.js';
import { ApiError } from './api-error.js';
import { isExposed } from './guards.js';

const DATA_FILE = /\.(?:json|jsonl|jsonlines|jl|ndjson|csv|tsv|xml|sqlite3?|db|parquet|txt)(?:\.gz)?$/i;
/** Data that decides which code is loaded. */
const MANIFEST = /^(?:package(?:-lock)?|npm-shrinkwrap|[jt]sconfig.*)\.json$/i;

/** Refuses a feed that a caller has named, or shaped through an argument, in a place where it could do harm. */
export function checkFeeds(job: Job, crawler: CrawlerContext, root: string, settings: Settings): void {
  for (const spec of feedSpecs(crawler)) {
    const shaped = Object.keys(job.args).some((name) => spec.uri.includes(`%(${name})`));
    if (spec.path === null || !(shaped || Object.hasOwn(job.settings, 'FEEDS'))) continue;
    const problem = problemOf(spec, realPath(root), settings);
    if (problem) throw new ApiError(400, `The feed ${spec.name} ${problem}.`);
  }
}

function problemOf({ uri, path: given }: FeedSpec, root: string, settings: Settings): string | undefined {
  const outside = isExposed(settings)
    ? 'is outside the project, which is accepted only while the service listens on loopback alone'
    : undefined;
  if (remoteScheme(uri)) return outside;
  const path = realPath(given!);
  if (!DATA_FILE.test(path) || MANIFEST.test(basename(path)))
    return 'is not named as a data file is. Give it a name such as items.jsonl';
  const stores = ['SERVER_DIR', 'SERVER_SITES', 'LEDGER', 'SEARCH_INDEX'].map((name) => settings.get(name));
  const kept = [...stores, ...settings.get('SPIDER_MODULES').filter((place) => resolve(root, place) !== root)];
  const inside = contains(root, path);
  const hidden =
    inside &&
    relative(root, path)
      .split(sep)
      .some((part) => /^\.|^node_modules$/i.test(part));
  if (hidden || kept.some((place) => typeof place === 'string' && contains(realPath(resolve(root, place)), path)))
    return "would be among the project's code or the service's own files. Give it another place";
  return inside ? undefined : outside;
}

/** Where a path leads, through the links in the part of it that exists. */
function realPath(path: string): string {
  if (existsSync(path)) return realpathSync.native(path);
  return dirname(path) === path ? path : join(realPath(dirname(path)), basename(path));
}

function contains(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way.split(sep)[0] !== '..' && !isAbsolute(way);
}
