// Limits on where a caller of the API may have a feed written. A feed's content comes from a crawled site, so a feed
// must never overwrite code, or a file that tscrapy reads back.
import { existsSync, lstatSync, readlinkSync, realpathSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import type { CrawlerContext } from '../../api/context.js';
import { settingsRegistry } from '../../api/settings/registry.js';
import type { Settings } from '../../api/settings/settings.js';
import { toError, TscrapyError } from '../../base/errors/errors.js';
import { resolveFeedSpecs, type FeedSpec } from '../../feeds/feed-spec.js';
import { remoteSchemeOf } from '../../feeds/storage.js';
import type { Job } from '../store/job.js';
import { ApiError } from './api-error.js';
import { isExposed } from './guards.js';

const MAX_SYMLINK_DEPTH = 40;
/** Matches the extensions of data files, with or without gzip. */
const DATA_FILE = /\.(?:json|jsonl|jsonlines|jl|ndjson|csv|tsv|xml|sqlite3?|db|parquet|txt)(?:\.gz)?$/i;
/** Matches the JSON files that decide which code is loaded, such as package.json and tsconfig.json. */
const MANIFEST_FILE = /^(?:package(?:-lock)?|npm-shrinkwrap|[jt]sconfig.*)\.json$/i;
/** Matches the name of a hidden file or folder, and node_modules. */
const HIDDEN_SEGMENT = /^\.|^node_modules$/i;
/** Matches the names of the settings whose values are paths. */
const PATH_SETTING_NAME = /^(?:LEDGER|SEARCH_INDEX|SERVER_SITES|SPIDER_MODULES|STATS_HISTORY)$|DIR$|_FILE$/;
/** The settings that name paths which tscrapy reads back. SERVER_CSV_DIR is only output, as a feed is. */
const PROTECTED_PATH_SETTINGS = [...settingsRegistry.keys()].filter(
  (name) => PATH_SETTING_NAME.test(name) && name !== 'SERVER_CSV_DIR',
);

/**
 * Throws if a feed whose path the caller controls, through `FEEDS` or through an argument, could do harm there. It is
 * called before `job` is queued. `crawler` never runs, and has the job's final settings. `root` is the project's
 * folder.
 */
export function checkFeeds(job: Job, crawler: CrawlerContext, root: string, serviceSettings: Settings): void {
  try {
    for (const spec of resolveFeedSpecs(crawler)) {
      // A feed's URI may have a placeholder such as `%(category)s`, which a spider argument fills in.
      const usesArgument = Object.keys(job.args).some((name) => spec.uri.includes(`%(${name})`));
      const isCallerControlled = usesArgument || Object.hasOwn(job.settings, 'FEEDS');
      // A feed with no path goes to standard output.
      if (spec.path === null || !isCallerControlled) continue;
      const protectedPaths = findProtectedPaths(root, [serviceSettings, crawler.settings]);
      const problem = findProblem(spec, resolveLinks(root), protectedPaths, isExposed(serviceSettings));
      if (problem) throw new ApiError(400, `The feed ${spec.name} ${problem}.`);
    }
  } catch (error) {
    if (error instanceof TscrapyError) throw error;
    throw new ApiError(400, `The path of a feed cannot be used: ${toError(error).message}.`);
  }
}

function findProtectedPaths(root: string, allSettings: readonly Settings[]): string[] {
  const values = PROTECTED_PATH_SETTINGS.flatMap((name) => allSettings.flatMap((settings) => settings.get(name)));
  return values.filter((value) => typeof value === 'string').map((path) => resolveLinks(resolve(root, path)));
}

/**
 * Returns why a feed is refused, as the end of a sentence that starts with the feed's name, or `undefined` if the feed
 * is allowed. `isServiceExposed` says that callers on other machines can reach the service.
 */
function findProblem(
  spec: FeedSpec,
  root: string,
  protectedPaths: string[],
  isServiceExposed: boolean,
): string | undefined {
  const outsideProblem = isServiceExposed
    ? 'is outside the project, which is accepted only while the service listens on loopback alone'
    : undefined;
  // A remote feed, such as one in S3, counts as outside the project.
  if (remoteSchemeOf(spec.uri)) return outsideProblem;

  const path = resolveLinks(spec.path!);
  if (!DATA_FILE.test(path) || MANIFEST_FILE.test(basename(path))) {
    return 'is not named as a data file is. Give it a name such as items.jsonl';
  }
  const isInProject = contains(root, path);
  const segments = relative(root, path).split(sep);
  const isHidden = isInProject && segments.some((segment) => HIDDEN_SEGMENT.test(segment));
  // A setting that names the project's root itself is ignored, because it would protect every path in the project.
  const isProtected = protectedPaths.some((protectedPath) => protectedPath !== root && contains(protectedPath, path));
  if (isHidden || isProtected) {
    return "would be among the project's code or the service's own files. Give it another place";
  }
  return isInProject ? undefined : outsideProblem;
}

/** Like `realpath`, but also for a path that does not exist yet. `depth` counts the dangling links followed so far. */
function resolveLinks(path: string, depth = 0): string {
  if (existsSync(path)) return realpathSync.native(path);
  if (dirname(path) === path) return path;
  const folder = resolveLinks(dirname(path), depth);
  const resolved = join(folder, basename(path));
  // Writing to a link whose target is missing creates that target, so such a link is followed too.
  const isLink = lstatSync(resolved, { throwIfNoEntry: false })?.isSymbolicLink();
  if (!isLink) return resolved;
  if (depth === MAX_SYMLINK_DEPTH) throw new ApiError(400, `The links at ${path} form a loop.`);
  return resolveLinks(resolve(folder, readlinkSync(resolved)), depth + 1);
}

/** Whether `path` is `folder` or lies below it. */
function contains(folder: string, path: string): boolean {
  const relativePath = relative(folder, path);
  return relativePath.split(sep)[0] !== '..' && !isAbsolute(relativePath);
}
