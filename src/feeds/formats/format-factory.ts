import type { FeedExporter } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Settings } from '../../api/settings/settings.js';
import { UsageError } from '../../base/errors/errors.js';
import type { Item } from '../../items/item.js';
import type { FeedSpec } from '../feed-spec.js';
import type { Format } from '../format.js';
import { FramedFormat } from './framed.js';
import { JsonLinesFormat } from './json-lines.js';
import { JsonFormat } from './json.js';
import { textOptions } from './text-options.js';
import { checkXmlDeclaration, xmlExporter } from './xml.js';

const ALIASES = {
  json: [],
  jsonl: ['jsonlines', 'jl', 'ndjson'],
  csv: [],
  xml: [],
  sqlite: ['sqlite3', 'db'],
  parquet: [],
};

/** The built-in formats, by each name and extension that they have. */
export const FORMAT_NAMES: ReadonlyMap<string, string> = new Map(
  Object.entries(ALIASES).flatMap(([format, others]) => [format, ...others].map((name) => [name, format] as const)),
);

/** Writes a whole file from items, which it may read more than once. */
export type FileWriter = (file: string, items: () => AsyncIterable<Item>) => unknown;

const exporterOf = (format: string, settings: Settings): (new (spec: FeedSpec) => FeedExporter) | undefined =>
  Object.hasOwn(settings.get('FEED_EXPORTERS'), format) ? settings.get('FEED_EXPORTERS')[format] : undefined;

export function writesWholeFiles(format: string, settings: Settings): boolean {
  const Exporter = exporterOf(format, settings);
  return Exporter ? 'writeFile' in Exporter.prototype : format === 'sqlite' || format === 'parquet';
}

/** The writer of a format that is no text. SQLite has one of its own, since it adds to a database in place. */
export async function fileWriter({ settings }: CrawlerContext, spec: FeedSpec): Promise<FileWriter> {
  const Exporter = exporterOf(spec.format, settings);
  if (Exporter) return (file, items) => new Exporter(spec).writeFile!(file, items);
  return (await import('./parquet.js')).parquetWriter();
}

/** `rewritable` says that the output is a file, whose start can be mended when it is closed. */
export async function textFormat(crawler: CrawlerContext, spec: FeedSpec, rewritable: boolean): Promise<Format> {
  const Exporter = exporterOf(spec.format, crawler.settings);
  if (Exporter) {
    const exporter = new Exporter(spec);
    if (!exporter.encode) throw new UsageError(`The exporter of "${spec.format}" needs a method encode or writeFile.`);
    return new FramedFormat(exporter);
  }
  const options = textOptions(crawler, spec);
  if (spec.format === 'jsonl') return new JsonLinesFormat();
  if (spec.format === 'json') return new JsonFormat(options);
  if (spec.format === 'xml') return new FramedFormat(xmlExporter, checkXmlDeclaration);
  const { CsvFormat } = await import('./csv/csv-format.js');
  return new CsvFormat(options, { name: spec.name, rewritable, warn: (message) => crawler.logger.warn(message) });
}
