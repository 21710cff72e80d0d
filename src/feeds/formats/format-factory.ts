/*
 * Finds the code that writes a feed's format. A text format, such as CSV, encodes one item at a time. A whole-file
 * format, such as Parquet, writes a complete file from all the items.
 */
import type { FeedExporter } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Settings } from '../../api/settings/settings.js';
import { UsageError } from '../../base/errors/errors.js';
import type { Item } from '../../items/item.js';
import type { FeedSpec } from '../feed-spec.js';
import type { TextFormat } from '../format.js';
import { FramedFormat } from './framed.js';
import { JsonLinesFormat } from './json-lines.js';
import { JsonFormat } from './json.js';
import { resolveTextOptions } from './text-options.js';
import { checkXmlDeclaration, xmlExporter } from './xml.js';

/** The built-in formats, each with its other names and file extensions. */
const ALIASES = {
  json: [],
  jsonl: ['jsonlines', 'jl', 'ndjson'],
  csv: [],
  xml: [],
  sqlite: ['sqlite3', 'db'],
  parquet: [],
};

/** Maps each name, alias and file extension of a built-in format to the format's main name. */
export const FORMAT_NAMES: ReadonlyMap<string, string> = new Map(
  Object.entries(ALIASES).flatMap(([format, aliases]) => [format, ...aliases].map((name) => [name, format] as const)),
);

/** Writes a complete file at `path`. Each call of `readItems` yields all the items again. */
export type FileWriter = (path: string, readItems: () => AsyncIterable<Item>) => unknown;

/** Returns the exporter class that the setting `FEED_EXPORTERS` has for a format, if it has one. */
function findCustomExporter(format: string, settings: Settings): (new (spec: FeedSpec) => FeedExporter) | undefined {
  const exporters = settings.get('FEED_EXPORTERS');
  return Object.hasOwn(exporters, format) ? exporters[format] : undefined;
}

/** Whether the format writes a complete file at once, and so cannot be written item by item. */
export function writesWholeFiles(format: string, settings: Settings): boolean {
  const Exporter = findCustomExporter(format, settings);
  if (Exporter) return 'writeFile' in Exporter.prototype;
  return format === 'sqlite' || format === 'parquet';
}

/**
 * Returns the writer of a whole-file format: a custom exporter, or else Parquet. SQLite is not handled here, because
 * `writeSqlite` adds to a database in place.
 */
export async function createFileWriter({ settings }: CrawlerContext, spec: FeedSpec): Promise<FileWriter> {
  const Exporter = findCustomExporter(spec.format, settings);
  if (Exporter) return (path, readItems) => new Exporter(spec).writeFile!(path, readItems);
  const { createParquetWriter } = await import('./parquet.js');
  return createParquetWriter();
}

/**
 * Creates the text format for one file or stream. `rewritable` says that the output is a file, whose header can still
 * be changed when it is closed.
 */
export async function createTextFormat(
  crawler: CrawlerContext,
  spec: FeedSpec,
  { rewritable }: { rewritable: boolean },
): Promise<TextFormat> {
  const Exporter = findCustomExporter(spec.format, crawler.settings);
  if (Exporter) {
    const exporter = new Exporter(spec);
    if (!exporter.encode) throw new UsageError(`The exporter of "${spec.format}" needs a method encode or writeFile.`);
    return new FramedFormat(exporter);
  }
  const options = resolveTextOptions(crawler, spec);
  if (spec.format === 'jsonl') return new JsonLinesFormat();
  if (spec.format === 'json') return new JsonFormat(options);
  // `FramedFormat` writes a header, the items and a footer. The only built-in text format left after XML is CSV.
  if (spec.format === 'xml') return new FramedFormat(xmlExporter, checkXmlDeclaration);
  const { CsvFormat } = await import('./csv/csv-format.js');
  return new CsvFormat(options, { name: spec.name, rewritable, warn: (message) => crawler.logger.warn(message) });
}
