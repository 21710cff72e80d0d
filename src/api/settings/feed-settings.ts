import type { Item } from '../../items/item.js';
import type { ComponentClass, FeedExporter, FeedStorage } from '../components.js';
import { component } from './component-kinds.js';
import { define } from './definition.js';
import {
  boolean,
  count,
  listOf,
  numeric,
  optional,
  positive,
  recordOf,
  refuse,
  seconds,
  shape,
  text,
  type Kind,
} from './kinds.js';

/** The options of one feed in `FEEDS`. */
export interface FeedOptions {
  /** `json`, `jsonl`, `csv`, `xml`, `sqlite`, `parquet` or one of `FEED_EXPORTERS`. By default the extension decides. */
  format?: string;
  /** Replace the file instead of adding to it. */
  overwrite?: boolean;
  /** Write only these fields, in this order. */
  fields?: readonly string[];
  /** Write only the items for which this is true. */
  itemFilter?(item: Item): unknown;
  /** By default, a name that ends in `.gz` turns it on. */
  gzip?: boolean;
  /** Start a new file after this many items. The URI must have `%(batch_id)d`. */
  batchItemCount?: number;
  /** JSON only: spaces to indent by. */
  indent?: number;
  /** CSV only: put `'` before text that a spreadsheet would run as a formula. On by default. */
  escapeFormulas?: boolean;
  /** CSV only: start a new file with a byte order mark, by which Excel knows that it is UTF-8. */
  bom?: boolean;
  /** CSV only: the character between cells. By default it is that of the file that is added to, or a comma. */
  delimiter?: string;
  /** SQLite only: by default `items`. */
  table?: string;
}

const callable = <T>(value: unknown, name: string): T =>
  typeof value === 'function' ? (value as T) : refuse(name, 'a function or a class', value);
const delimiter: Kind<string> = (value, name) =>
  typeof value === 'string' && /^[^\p{L}\p{N}\p{Cs}"\r\n\0\ufeff]$/u.test(value) && value.length === 1
    ? value
    : refuse(name, 'one character such as ";" or "\\t", and no letter, digit, quote or line break', value);
const feed = shape<FeedOptions>({
  format: text,
  overwrite: boolean,
  fields: listOf(text),
  itemFilter: callable,
  gzip: boolean,
  batchItemCount: count,
  indent: count,
  escapeFormulas: boolean,
  bom: boolean,
  delimiter,
  table: text,
});
const storage = component() as Kind<FeedStorage | ComponentClass<FeedStorage>>;
const days = numeric('a number of days, 0 or more', (value) => value >= 0);
const size: Kind<readonly number[]> = (value, name) => {
  const sides = listOf(positive)(value, name);
  return sides.length === 2 ? sides : refuse(name, 'a width and a height', value);
};

// prettier-ignore
export const feedSettings = {
  FEEDS: define(recordOf(feed), {}, 'Where items go: options by path or URI, or by `-` for stdout.'),
  FEED_EXPORT_FIELDS: define(optional(listOf(text)), null, 'The `fields` of feeds that give none.'),
  FEED_EXPORT_BATCH_ITEM_COUNT: define(count, 0, 'The `batchItemCount` of feeds that give none. 0 is one file.'),
  FEED_EXPORT_ENCODING: define(optional(text), null, '`utf-8`, or `utf-8-sig` to turn on `bom` for CSV feeds. Any other gets a warning.'),
  FEED_EXPORTERS: define(recordOf<new (options: FeedOptions) => FeedExporter>(callable), {}, 'Formats of your own, by name.'),
  FEED_STORAGES: define(recordOf(storage), {}, 'Storages of your own, by the scheme of their URIs.'),
  AWS_ACCESS_KEY_ID: define(optional(text), null, 'For `s3://` URIs. By default the AWS SDK finds the credentials.'),
  AWS_SECRET_ACCESS_KEY: define(optional(text), null, 'Goes with the key id.'),
  AWS_SESSION_TOKEN: define(optional(text), null, 'Goes with temporary credentials.'),
  AWS_REGION_NAME: define(optional(text), null, "The region. By default it is the SDK's, or us-east-1 with an endpoint."),
  AWS_ENDPOINT_URL: define(optional(text), null, 'The address of a store that is compatible with S3.'),
};

// prettier-ignore
export const mediaSettings = {
  FILES_STORE: define(optional(text), null, 'The folder or URI under which FilesPipeline stores.'),
  FILES_URLS_FIELD: define(text, 'fileUrls', 'The field of an item that lists its files.'),
  FILES_RESULT_FIELD: define(text, 'files', 'The field that gets what was stored.'),
  FILES_EXPIRES: define(days, 90, 'Days for which a stored file is not downloaded again.'),
  FILES_MAXSIZE: define(count, 8 * 1024 ** 3, 'The largest file in bytes, in place of `DOWNLOAD_MAXSIZE`. 0 is no limit.'),
  FILES_TIMEOUT: define(seconds, 3600, 'Seconds for one file, in place of `DOWNLOAD_TIMEOUT`. 0 is no limit.'),
  IMAGES_STORE: define(optional(text), null, 'The folder or URI under which ImagesPipeline stores.'),
  IMAGES_URLS_FIELD: define(text, 'imageUrls', 'The field of an item that lists its images.'),
  IMAGES_RESULT_FIELD: define(text, 'images', 'The field that gets what was stored.'),
  IMAGES_EXPIRES: define(days, 90, 'Days for which a stored image is not downloaded again.'),
  IMAGES_THUMBS: define(recordOf(size), {}, 'Thumbnails to make: `[width, height]` by name.'),
  IMAGES_MIN_WIDTH: define(count, 0, 'A narrower image is left out.'),
  IMAGES_MIN_HEIGHT: define(count, 0, 'A lower image is left out.'),
};
