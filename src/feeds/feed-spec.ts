import { extname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { CrawlerContext } from '../api/context.js';
import type { FeedOptions } from '../api/settings/feed-settings.js';
import { UsageError } from '../base/errors/errors.js';
import { didYouMean } from '../base/text/spelling.js';
import { redact } from '../http/url/url.js';
import { fillPlaceholders, newRunStamp, type RunStamp } from './feed-uri.js';
import { FORMAT_NAMES, writesWholeFiles } from './formats/format-factory.js';
import { remoteSchemeOf } from './storage.js';

// A feed is one output of the crawl's items, such as a file, stdout or an S3 object. A checkpoint is the record that a
// crawl under JOBDIR saves of how far a feed is written, so that a later run can resume it. A feed with batches starts
// a new file after every `batchItemCount` items.

const GZIP_EXTENSION = /\.gz$/i;

/** The `format` in the checkpoint of a spooled feed. No feed that a user configures can have this format. */
export const SPOOL_FORMAT = '.spool';

/**
 * One entry of the `FEEDS` setting, validated and with its defaults filled in. Checkpoints store this object, so its
 * keys are part of the stored format.
 */
export interface FeedSpec extends FeedOptions {
  /** The URI as the user wrote it, with its placeholders. */
  readonly uri: string;
  /** `uri` with an absolute path, so that two spellings of one feed are equal. */
  readonly template: string;
  /** Names the feed in messages. It contains no password. */
  readonly name: string;
  /**
   * The absolute path or the remote URI of the first file, with its placeholders filled in. It is `null` for stdout.
   */
  readonly path: string | null;
  readonly format: string;
  /**
   * Whether the feed cannot be written item by item. Its items then collect in a local file, the spool, from which
   * complete files are made.
   */
  readonly spooled: boolean;
}

/** Returns the absolute path that a local URI or a relative path names. A remote URI is returned unchanged. */
export function resolveLocation(uri: string): string {
  if (remoteSchemeOf(uri)) return uri;
  return uri.startsWith('file://') ? fileURLToPath(uri) : resolve(uri);
}

/**
 * Returns a spec for each entry of the `FEEDS` setting. Throws a `UsageError` if one is invalid or two share a file.
 */
export function resolveFeedSpecs(crawler: CrawlerContext): FeedSpec[] {
  const run = newRunStamp();
  const entries = Object.entries(crawler.settings.get('FEEDS'));
  const specs = entries.map(([uri, options]) => createSpec(crawler, uri, options, run));
  const paths = new Set<string | null>();
  for (const { path } of specs) {
    if (paths.has(path)) throw new UsageError(`Two feeds write to ${redact(path ?? 'stdout')}.`);
    paths.add(path);
  }
  return specs;
}

function createSpec(crawler: CrawlerContext, uri: string, options: FeedOptions, run: RunStamp): FeedSpec {
  const { settings, spider } = crawler;
  const isStdout = uri === '-' || uri === 'stdout:';
  const firstFileUri = fillPlaceholders(uri, spider, { ...run, batchId: 1 });
  const extension = extname(uri.replace(GZIP_EXTENSION, '')).slice(1);
  const format = resolveFormat(crawler, uri, options.format ?? (isStdout ? 'jsonl' : extension));
  const gzip = options.gzip ?? GZIP_EXTENSION.test(uri);
  // Stdout cannot have batches, so it ignores the setting. Asking for them in its own options is an error below.
  const batchItemCount = options.batchItemCount ?? (isStdout ? 0 : settings.get('FEED_EXPORT_BATCH_ITEM_COUNT'));
  const hasBatches = batchItemCount > 0;
  const isRemote = remoteSchemeOf(uri) !== undefined;
  const spooled = gzip || hasBatches || isRemote || writesWholeFiles(format, settings);

  const invalid = (problem: string): UsageError =>
    new UsageError(`The feed ${isStdout ? 'on stdout' : redact(uri)} ${problem}.`);
  if (isStdout && spooled) throw invalid('can be text only, with no gzip and no batches');
  if (hasBatches && !uri.includes('%(batch_id)')) throw invalid('has batches, so its name needs %(batch_id)d');
  if (gzip && format === 'sqlite') throw invalid('is a database, which cannot be used through gzip');

  // A spooled feed may make several files, so its name keeps the placeholders.
  const shownUri = spooled ? uri : firstFileUri;
  return {
    ...options,
    uri,
    template: isStdout ? '-' : resolveLocation(uri.replace(/^file:\/\//, '')),
    name: isStdout ? 'on stdout' : redact(shownUri),
    path: isStdout ? null : resolveLocation(firstFileUri),
    format,
    gzip,
    batchItemCount,
    fields: options.fields ?? settings.get('FEED_EXPORT_FIELDS') ?? undefined,
    spooled,
  };
}

/** Returns the format that a name or a file extension stands for. The formats in `FEED_EXPORTERS` come first. */
function resolveFormat({ settings }: CrawlerContext, uri: string, name: string): string {
  const customFormats = Object.keys(settings.get('FEED_EXPORTERS'));
  const format = customFormats.includes(name) ? name : FORMAT_NAMES.get(name.toLowerCase());
  if (format) return format;
  const problem = name === '' ? 'has no extension to tell its format by' : `has the unknown format "${name}"`;
  const knownFormats = [...new Set([...FORMAT_NAMES.values(), ...customFormats])];
  throw new UsageError(
    `The feed ${redact(uri)} ${problem}. Name one of ${knownFormats.join(', ')}, as in -o items.txt:jsonl.${didYouMean(name, knownFormats)}`,
  );
}
