import { define } from './definition.js';
import {
  boolean,
  nonNegativeInteger,
  HIDDEN_VALUE,
  listOf,
  oneOf,
  optional,
  positiveInteger,
  recordOf,
  throwInvalidValue,
  seconds,
  text,
  webUrl,
  type ValueParser,
} from './parsers.js';

/** Values that cannot be meant as a file: a switch, SQLite's database in memory, and the empty string. */
const NOT_A_FILE = /^(?:true|false|:memory:|)$/i;
/** Elasticsearch allows no capitals, white space or any of `\/*?"<>|,#:` in an index's name, and no leading `_+-`. */
const INDEX_NAME = /^[^\s\\/*?"<>|,#:A-Z_+-][^\s\\/*?"<>|,#:A-Z]*$/;

/** Accepts the path of a SQLite file or the URL of a PostgreSQL database. */
export const databaseLocation: ValueParser<string> = (value, name) => {
  const location = text(value, name);
  const isUrl = /^[a-z][\w+.-]+:\/\//i.test(location);
  const isValid = isUrl ? /^postgres(?:ql)?:/i.test(location) : !NOT_A_FILE.test(location);
  if (isValid) return location;
  return throwInvalidValue(name, 'the path of a SQLite file or a postgres:// URL', isUrl ? HIDDEN_VALUE : location);
};

const indexName: ValueParser<string> = (value, name) => {
  const index = text(value, name);
  return INDEX_NAME.test(index) ? index : throwInvalidValue(name, 'the name of an index, in lower case', value);
};

/**
 * The settings for recrawls, the search index, and the exporters that send items to an endpoint or to Elasticsearch.
 */
// prettier-ignore
export const siteSettings = {
  LEDGER: define(optional(databaseLocation), null, 'A SQLite file or a `postgres://` URL in which each crawled page is recorded, so that a later crawl fetches only the pages that are due. By default the ledger is kept in the database of `SEARCH_INDEX`, if that is set.'),
  RECRAWL_AFTER: define(seconds, 86_400, 'How many seconds after it was fetched a page in the ledger is due to be fetched again. With 0, every page is always due.'),
  RECRAWL_AFTER_BY_SITE: define(recordOf(seconds), {}, 'Overrides `RECRAWL_AFTER` by domain. A key may include a path, such as `example.gov/news`. The most specific key that covers a page applies.'),
  RECRAWL_NOW: define(listOf(text), [], 'Pages (as URLs) and sites (as domains) that are due to be fetched again now. The flag `--due` does the same.'),
  RECRAWL_FORCE: define(boolean, false, 'Treat every page in the ledger as due and as changed.'),
  SEARCH_INDEX: define(optional(databaseLocation), null, 'A SQLite file or a `postgres://` URL in which a full-text index of the items is built. The flag `--index` does the same.'),
  SITE_TRAP_LIMIT: define(nonNegativeInteger, 50, 'The site spider stops following a series of similar URLs, such as a calendar, after this many of its pages have had nothing new. 0 turns off all its checks for crawler traps.'),
  ENDPOINT_URL: define(optional(webUrl), null, 'A URL to which the items are posted in batches.'),
  ENDPOINT_FORMAT: define(oneOf('items', 'urls'), 'items', 'The body of a batch for `ENDPOINT_URL`: `items` sends `{"items": […]}`, and `urls` sends `{"urls": […]}`.'),
  ENDPOINT_HEADERS: define(recordOf(text), {}, 'The headers to send with each batch for `ENDPOINT_URL`.'),
  ELASTICSEARCH_URL: define(optional(webUrl), null, 'The URL of an Elasticsearch or OpenSearch server to send the items to. It may include a user name and a password.'),
  ELASTICSEARCH_INDEX: define(indexName, 'tscrapy', 'The Elasticsearch index or alias that gets the items. A missing index is created.'),
  ELASTICSEARCH_API_KEY: define(optional(text), null, 'An encoded API key for Elasticsearch.'),
  OUTBOX_DIR: define(text, '.tscrapy/outbox', 'The folder in which batches for `ENDPOINT_URL` and Elasticsearch are kept until they have been delivered.'),
  OUTBOX_BATCH_BYTES: define(positiveInteger, 1_000_000, 'The maximum size in bytes of the body of one batch for `ENDPOINT_URL` or Elasticsearch.'),
  OUTBOX_BATCH_SECONDS: define(seconds, 5, 'A batch for `ENDPOINT_URL` or Elasticsearch is sent after this many seconds, even if it is not full.'),
  OUTBOX_RETRY_TIMES: define(nonNegativeInteger, 6, 'How many times a batch for `ENDPOINT_URL` or Elasticsearch is retried after its first attempt. The waits follow `RETRY_BACKOFF_BASE`.'),
  OUTBOX_TIMEOUT: define(positiveInteger, 60, 'The time limit in seconds for one attempt to send a batch to `ENDPOINT_URL` or Elasticsearch.'),
};
