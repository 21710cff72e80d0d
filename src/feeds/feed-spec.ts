import { extname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { UsageError } from '../core/errors.js';
import { didYouMean } from '../core/spelling.js';
import { redact } from '../http/url.js';
import type { FeedOptions } from '../settings/registry.js';
import type { Settings } from '../settings/settings.js';

export type FormatName = 'json' | 'jsonl' | 'csv';

/** One entry of `FEEDS`, checked and completed. */
export interface FeedSpec extends FeedOptions {
  readonly uri: string;
  /** `null` for stdout. */
  readonly path: string | null;
  readonly format: FormatName;
}

const FORMATS = new Map<string, FormatName>(
  Object.entries({
    json: 'json',
    jsonl: 'jsonl',
    jsonlines: 'jsonl',
    jl: 'jsonl',
    ndjson: 'jsonl',
    csv: 'csv',
  } as const),
);

export function feedSpecs(settings: Settings): FeedSpec[] {
  const specs = Object.entries(settings.get('FEEDS')).map(([uri, options]): FeedSpec => {
    const path = pathOf(uri);
    const fields = options.fields ?? settings.get('FEED_EXPORT_FIELDS') ?? undefined;
    return {
      ...options,
      uri,
      path,
      fields,
      format: formatOf(uri, options.format ?? (path === null ? 'jsonl' : extname(path).slice(1))),
    };
  });
  const repeated = specs.find(({ path }, index) => specs.findIndex((other) => other.path === path) < index);
  if (repeated) throw new UsageError(`Two feeds write to ${repeated.path ?? 'stdout'}.`);
  return specs;
}

function pathOf(uri: string): string | null {
  if (uri === '-' || uri === 'stdout:') return null;
  const [placeholder] = /%\(\w+\)\d*[sd]/.exec(uri) ?? [];
  if (placeholder)
    throw new UsageError(`The feed ${redact(uri)} has the placeholder ${placeholder}, which is not filled in.`);
  if (uri.startsWith('file://')) return fileURLToPath(uri);
  if (/^[a-z][\w+.-]+:\/\//i.test(uri))
    throw new UsageError(`The feed ${redact(uri)} is neither a file nor "-" for stdout.`);
  return resolve(uri);
}

function formatOf(uri: string, name: string): FormatName {
  const format = FORMATS.get(name.toLowerCase());
  if (format) return format;
  const problem = name === '' ? 'has no extension to tell its format by' : `has the unknown format "${name}"`;
  throw new UsageError(
    `The feed ${uri} ${problem}. Use json, jsonl or csv, or name one, as in -o items.txt:jsonl.${didYouMean(name, FORMATS.keys())}`,
  );
}
