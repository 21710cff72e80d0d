import { extname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { CrawlerContext } from '../api/context.js';
import type { FeedOptions } from '../api/settings/feed-settings.js';
import { UsageError } from '../base/errors/errors.js';
import { didYouMean } from '../base/text/spelling.js';
import { redact } from '../http/url/url.js';
import { fillIn, newRun } from './feed-uri.js';
import { FORMAT_NAMES, writesWholeFiles } from './formats/format-factory.js';
import { remoteScheme } from './storage.js';

/** The `format` in the checkpoint of a spool. No feed of a user's can have it. */
export const SPOOL_FORMAT = '.spool';

/** One entry of `FEEDS`, checked and completed. */
export interface FeedSpec extends FeedOptions {
  /** As it was given, with its placeholders. */
  readonly uri: string;
  /** The same, made absolute, so that two spellings of one feed are equal. */
  readonly template: string;
  /** For messages. */
  readonly name: string;
  /** `null` for stdout. */
  readonly path: string | null;
  readonly format: string;
  /** Its items gather in a spool, from which whole files are made. */
  readonly spooled: boolean;
}

/** A file's path, or a URI as it is. */
export const placeOf = (uri: string): string =>
  remoteScheme(uri) ? uri : uri.startsWith('file://') ? fileURLToPath(uri) : resolve(uri);

export function feedSpecs(crawler: CrawlerContext): FeedSpec[] {
  const { settings, spider } = crawler;
  const run = newRun();
  const specs = Object.entries(settings.get('FEEDS')).map(([uri, options]): FeedSpec => {
    const stdout = uri === '-' || uri === 'stdout:';
    const filled = fillIn(uri, spider, { ...run, batchId: 1 });
    const format = formatOf(
      crawler,
      uri,
      options.format ?? (stdout ? 'jsonl' : extname(uri.replace(/\.gz$/i, '')).slice(1)),
    );
    const gzip = options.gzip ?? /\.gz$/i.test(uri);
    const batchItemCount = options.batchItemCount ?? (stdout ? 0 : settings.get('FEED_EXPORT_BATCH_ITEM_COUNT'));
    const spooled = gzip || batchItemCount > 0 || remoteScheme(uri) !== undefined || writesWholeFiles(format, settings);
    const refuse = (problem: string): never => {
      throw new UsageError(`The feed ${stdout ? 'on stdout' : redact(uri)} ${problem}.`);
    };
    if (stdout && spooled) refuse('can be text only, with no gzip and no batches');
    if (batchItemCount > 0 && !/%\(batch_id\)/.test(uri)) refuse('has batches, so its name needs %(batch_id)d');
    if (gzip && format === 'sqlite') refuse('is a database, which cannot be used through gzip');
    const fields = options.fields ?? settings.get('FEED_EXPORT_FIELDS') ?? undefined;
    const [name, path] = stdout ? ['on stdout', null] : [redact(spooled ? uri : filled), placeOf(filled)];
    return {
      ...options,
      uri,
      template: stdout ? '-' : placeOf(uri.replace(/^file:\/\//, '')),
      name,
      path,
      format,
      gzip,
      batchItemCount,
      fields,
      spooled,
    };
  });
  const repeated = specs.find(({ path }, index) => specs.findIndex((other) => other.path === path) < index);
  if (repeated) throw new UsageError(`Two feeds write to ${redact(repeated.path ?? 'stdout')}.`);
  return specs;
}

function formatOf({ settings }: CrawlerContext, uri: string, name: string): string {
  const own = Object.keys(settings.get('FEED_EXPORTERS'));
  const format = own.includes(name) ? name : FORMAT_NAMES.get(name.toLowerCase());
  if (format) return format;
  const problem = name === '' ? 'has no extension to tell its format by' : `has the unknown format "${name}"`;
  const known = [...new Set([...FORMAT_NAMES.values(), ...own])];
  throw new UsageError(
    `The feed ${redact(uri)} ${problem}. Name one of ${known.join(', ')}, as in -o items.txt:jsonl.${didYouMean(name, known)}`,
  );
}
