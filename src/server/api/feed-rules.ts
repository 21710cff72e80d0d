import { existsSync, lstatSync, readlinkSync, realpathSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import type { CrawlerContext } from '../../api/context.js';
import { registry } from '../../api/settings/registry.js';
import type { Settings } from '../../api/settings/settings.js';
import { toError, TscrapyError } from '../../base/errors/errors.js';
import { feedSpecs, type FeedSpec } from '../../feeds/feed-spec.js';
import { remoteScheme } from '../../feeds/storage.js';
import type { Job } from '../store/job.js';
import { ApiError } from './api-error.js';
import { isExposed } from './guards.js';

const MOST_LINKS = 40;
const DATA_FILE = /\.(?:json|jsonl|jsonlines|jl|ndjson|csv|tsv|xml|sqlite3?|db|parquet|txt)(?:\.gz)?$/i;
/** Data that decides which code is loaded. */
const MANIFEST = /^(?:package(?:-lock)?|npm-shrinkwrap|[jt]sconfig.*)\.json$/i;
/** The settings that name what tscrapy reads back. The folder of the CSV files is output like a feed's. */
const OWN_PLACES = [...registry.keys()].filter(
  (name) =>
    /^(?:LEDGER|SEARCH_INDEX|SERVER_SITES|SPIDER_MODULES|STATS_HISTORY)$|DIR$|_FILE$/.test(name) &&
    name !== 'SERVER_CSV_DIR',
);

/** Refuses a feed that a caller has named, or shaped through an argument, in a place where it could do harm. */
export function checkFeeds(job: Job, crawler: CrawlerContext, root: string, settings: Settings): void {
  try {
    for (const spec of feedSpecs(crawler)) {
      const shaped = Object.keys(job.args).some((name) => spec.uri.includes(`%(${name})`));
      if (spec.path === null || !(shaped || Object.hasOwn(job.settings, 'FEEDS'))) continue;
      const places = OWN_PLACES.flatMap((name) => [settings.get(name), crawler.settings.get(name)].flat());
      const kept = places.flatMap((place) => (typeof place === 'string' ? realPath(resolve(root, place)) : []));
      const problem = problemOf(spec, realPath(root), kept, isExposed(settings));
      if (problem) throw new ApiError(400, `The feed ${spec.name} ${problem}.`);
    }
  } catch (error) {
    if (error instanceof TscrapyError) throw error;
    throw new ApiError(400, `The path of a feed cannot be used: ${toError(error).message}.`);
  }
}

function problemOf({ uri, path: given }: FeedSpec, root: string, kept: string[], exposed: boolean): string | undefined {
  const outside = exposed
    ? 'is outside the project, which is accepted only while the service listens on loopback alone'
    : undefined;
  if (remoteScheme(uri)) return outside;
  const path = realPath(given!);
  if (!DATA_FILE.test(path) || MANIFEST.test(basename(path))) {
    return 'is not named as a data file is. Give it a name such as items.jsonl';
  }
  const inside = contains(root, path);
  const hidden =
    inside &&
    relative(root, path)
      .split(sep)
      .some((part) => /^\.|^node_modules$/i.test(part));
  if (hidden || kept.some((place) => place !== root && contains(place, path))) {
    return "would be among the project's code or the service's own files. Give it another place";
  }
  return inside ? undefined : outside;
}

/** Where a path leads, through the links in the part of it that exists. */
function realPath(path: string, links = 0): string {
  if (existsSync(path)) return realpathSync.native(path);
  if (dirname(path) === path) return path;
  const folder = realPath(dirname(path), links);
  const place = join(folder, basename(path));
  // Writing to a link whose target is missing makes that target.
  if (!lstatSync(place, { throwIfNoEntry: false })?.isSymbolicLink()) return place;
  if (links === MOST_LINKS) throw new ApiError(400, `The links at ${path} form a loop.`);
  return realPath(resolve(folder, readlinkSync(place)), links + 1);
}

function contains(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way.split(sep)[0] !== '..' && !isAbsolute(way);
}
