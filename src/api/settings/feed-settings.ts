import type { Item } from '../../items/item.js';
import type { ComponentClass, FeedExporter, FeedStorage } from '../components.js';
import { component } from './component-parsers.js';
import { define } from './definition.js';
import {
  boolean,
  nonNegativeInteger,
  listOf,
  numberWhere,
  optional,
  positiveInteger,
  recordOf,
  throwInvalidValue,
  seconds,
  objectWith,
  text,
  type ValueParser,
} from './parsers.js';

/** The options of one feed in `FEEDS`. */
export interface FeedOptions {
  /**
   * `json`, `jsonl`, `csv`, `xml`, `sqlite`, `parquet` or a format in `FEED_EXPORTERS`. By default the extension
   * decides.
   */
  format?: string;
  /** Replace the file instead of adding to it. */
  overwrite?: boolean;
  /** Write only these fields, in this order. */
  fields?: readonly string[];
  /** Write only the items for which this function returns a truthy value. */
  itemFilter?(item: Item): unknown;
  /** Compress the file with gzip. It is on by default if the name ends in `.gz`. */
  gzip?: boolean;
  /** Start a new file after this many items. The URI must have `%(batch_id)d`. */
  batchItemCount?: number;
  /** JSON only: the number of spaces to indent by. */
  indent?: number;
  /** CSV only: put `'` before text that a spreadsheet would run as a formula. On by default. */
  escapeFormulas?: boolean;
  /** CSV only: start a new file with a byte order mark, by which Excel knows that it is UTF-8. */
  bom?: boolean;
  /**
   * CSV only: the character between cells. By default it is the existing file's delimiter, or a comma for a new file.
   */
  delimiter?: string;
  /** SQLite only: the name of the table. By default it is `items`. */
  table?: string;
}

const callable = <T>(value: unknown, name: string): T =>
  typeof value === 'function' ? (value as T) : throwInvalidValue(name, 'a function or a class', value);
/** Matches one character that is no letter, digit, surrogate, quote, line break, NUL or byte order mark. */
const DELIMITER = /^[^\p{L}\p{N}\p{Cs}"\r\n\0\ufeff]$/u;
const delimiter: ValueParser<string> = (value, name) => {
  if (typeof value === 'string' && value.length === 1 && DELIMITER.test(value)) return value;
  return throwInvalidValue(
    name,
    'one character such as ";" or "\\t", and no letter, digit, quote or line break',
    value,
  );
};
const feedOptions = objectWith<FeedOptions>({
  format: text,
  overwrite: boolean,
  fields: listOf(text),
  itemFilter: callable,
  gzip: boolean,
  batchItemCount: nonNegativeInteger,
  indent: nonNegativeInteger,
  escapeFormulas: boolean,
  bom: boolean,
  delimiter,
  table: text,
});
const feedStorage = component() as ValueParser<FeedStorage | ComponentClass<FeedStorage>>;
const days = numberWhere('a number of days, 0 or more', (value) => value >= 0);
const thumbnailSize: ValueParser<readonly number[]> = (value, name) => {
  const sides = listOf(positiveInteger)(value, name);
  return sides.length === 2 ? sides : throwInvalidValue(name, 'a width and a height', value);
};

/** The settings of feeds, which are the files and other destinations that items are written to. */
// prettier-ignore
export const feedSettings = {
  FEEDS: define(recordOf(feedOptions), {}, "The feeds that items are written to. Each key is a path, a URI or `-` for stdout, and its value is the feed's options."),
  FEED_EXPORT_FIELDS: define(optional(listOf(text)), null, 'The fields to write, in order, for feeds that have no option `fields`.'),
  FEED_EXPORT_BATCH_ITEM_COUNT: define(nonNegativeInteger, 0, 'The number of items in each file, for feeds that have no option `batchItemCount`. With 0, a feed is a single file.'),
  FEED_EXPORT_ENCODING: define(optional(text), null, 'Feeds are always UTF-8. `utf-8-sig` turns on the option `bom` for CSV feeds, and any value other than that or `utf-8` gets a warning.'),
  FEED_EXPORTERS: define(recordOf<new (options: FeedOptions) => FeedExporter>(callable), {}, "Exporter classes for feed formats of your own, by the format's name."),
  FEED_STORAGES: define(recordOf(feedStorage), {}, 'Components that upload finished files to the URIs of a scheme, by scheme.'),
  AWS_ACCESS_KEY_ID: define(optional(text), null, 'The access key id for `s3://` URIs. By default the AWS SDK finds the credentials.'),
  AWS_SECRET_ACCESS_KEY: define(optional(text), null, 'The secret key that belongs to `AWS_ACCESS_KEY_ID`.'),
  AWS_SESSION_TOKEN: define(optional(text), null, 'The session token, if `AWS_ACCESS_KEY_ID` belongs to temporary credentials.'),
  AWS_REGION_NAME: define(optional(text), null, 'The region of the S3 bucket. By default the AWS SDK finds it, or it is us-east-1 if `AWS_ENDPOINT_URL` is set.'),
  AWS_ENDPOINT_URL: define(optional(text), null, 'The URL of an S3-compatible service to use in place of Amazon S3.'),
};

/** The settings of `FilesPipeline` and `ImagesPipeline`. */
// prettier-ignore
export const mediaSettings = {
  FILES_STORE: define(optional(text), null, 'The folder or URI in which FilesPipeline stores files.'),
  FILES_URLS_FIELD: define(text, 'fileUrls', 'The item field that lists the URLs for FilesPipeline to download.'),
  FILES_RESULT_FIELD: define(text, 'files', 'The item field in which FilesPipeline lists the stored files.'),
  FILES_EXPIRES: define(days, 90, 'The number of days for which FilesPipeline does not download a stored file again.'),
  FILES_MAXSIZE: define(nonNegativeInteger, 8 * 1024 ** 3, 'The largest file that FilesPipeline downloads, in bytes. It applies in place of `DOWNLOAD_MAXSIZE`. 0 is no limit.'),
  FILES_TIMEOUT: define(seconds, 3600, 'The time limit for one download of FilesPipeline, in seconds. It applies in place of `DOWNLOAD_TIMEOUT`. 0 is no limit.'),
  IMAGES_STORE: define(optional(text), null, 'The folder or URI in which ImagesPipeline stores images.'),
  IMAGES_URLS_FIELD: define(text, 'imageUrls', 'The item field that lists the URLs for ImagesPipeline to download.'),
  IMAGES_RESULT_FIELD: define(text, 'images', 'The item field in which ImagesPipeline lists the stored images.'),
  IMAGES_EXPIRES: define(days, 90, 'The number of days for which ImagesPipeline does not download a stored image again.'),
  IMAGES_THUMBS: define(recordOf(thumbnailSize), {}, 'The thumbnails that ImagesPipeline makes. Each key is a name, and its value is `[width, height]` in pixels.'),
  IMAGES_MIN_WIDTH: define(nonNegativeInteger, 0, 'ImagesPipeline skips an image whose width is less than this many pixels.'),
  IMAGES_MIN_HEIGHT: define(nonNegativeInteger, 0, 'ImagesPipeline skips an image whose height is less than this many pixels.'),
};
