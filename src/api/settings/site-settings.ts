import { define } from './definition.js';
import {
  boolean,
  count,
  listOf,
  oneOf,
  optional,
  positive,
  recordOf,
  refuse,
  seconds,
  text,
  type Kind,
} from './kinds.js';

// What was given may hold a password, so no message repeats it.
const webUrl: Kind<string> = (value, name) =>
  /^https?:\/\//i.test(text(value, name)) && URL.canParse(value as string)
    ? (value as string)
    : refuse(name, 'an http or https URL', '…');

/** A SQLite file or a PostgreSQL database. */
export const store: Kind<string> = (value, name) => {
  const place = text(value, name);
  const isUrl = /^[a-z][\w+.-]+:\/\//i.test(place);
  const fits = isUrl ? /^postgres(?:ql)?:/i.test(place) : !/^(?:true|false|:memory:|)$/i.test(place);
  return fits ? place : refuse(name, 'the path of a SQLite file or a postgres:// URL', isUrl ? '…' : place);
};

const indexName: Kind<string> = (value, name) =>
  /^[^\s\\/*?"<>|,#:A-Z_+-][^\s\\/*?"<>|,#:A-Z]*$/.test(text(value, name))
    ? (value as string)
    : refuse(name, 'the name of an index, in lower case', value);

// prettier-ignore
export const siteSettings = {
  LEDGER: define(optional(store), null, 'A SQLite file or a `postgres://` URL that remembers each page, so that a later crawl fetches only what is due. By default it is `SEARCH_INDEX`.'),
  RECRAWL_AFTER: define(seconds, 86_400, 'Seconds after which a page is due again. With 0 it always is.'),
  RECRAWL_AFTER_BY_SITE: define(recordOf(seconds), {}, 'The same by domain, which may carry a path. The narrowest that covers a page decides.'),
  RECRAWL_NOW: define(listOf(text), [], 'Pages (as URLs) and sites (as domains) to make due now, as `--due` does.'),
  RECRAWL_FORCE: define(boolean, false, 'Treat every page as due and changed.'),
  SEARCH_INDEX: define(optional(store), null, 'A SQLite file or a `postgres://` URL that gets a full-text index of the items, as with `--index`.'),
  SITE_TRAP_LIMIT: define(count, 50, 'The site spider leaves a series of like URLs after this many pages that bring nothing new. 0 turns off all its checks for traps.'),
  ENDPOINT_URL: define(optional(webUrl), null, 'A URL to which the items are posted in batches.'),
  ENDPOINT_FORMAT: define(oneOf('items', 'urls'), 'items', 'Whether a batch is `{"items": […]}` or `{"urls": […]}`.'),
  ENDPOINT_HEADERS: define(recordOf(text), {}, 'Headers to send with each batch.'),
  ELASTICSEARCH_URL: define(optional(webUrl), null, 'The Elasticsearch or OpenSearch server that gets the items. It may hold a user and a password.'),
  ELASTICSEARCH_INDEX: define(indexName, 'tscrapy', 'The index or alias there. A missing index is created.'),
  ELASTICSEARCH_API_KEY: define(optional(text), null, 'An encoded API key for it.'),
  OUTBOX_DIR: define(text, '.tscrapy/outbox', 'Where batches for the endpoint and Elasticsearch are kept until they have arrived.'),
  OUTBOX_BATCH_BYTES: define(positive, 1_000_000, 'The most bytes in the body of one batch.'),
  OUTBOX_BATCH_SECONDS: define(seconds, 5, 'Seconds after which a batch is sent though it is not full.'),
  OUTBOX_RETRY_TIMES: define(count, 6, 'Retries of a batch after the first try, with the waits of `RETRY_BACKOFF_BASE`.'),
  OUTBOX_TIMEOUT: define(positive, 60, 'Seconds for one try.'),
};
