import { link, mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { FeedStorage } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import {
  describeValue,
  errorCode,
  NotConfigured,
  toError,
  TscrapyError,
  UsageError,
} from '../../base/errors/errors.js';
import { validate } from '../../base/schema.js';
import { toJson } from '../../feeds/format.js';
import { findFeedStorage } from '../../feeds/storage.js';
import { redact } from '../../http/url/url.js';
import { repeatWhileOpen } from './while-open.js';

/** The source and the data id of the records that contain the crawl's stats. */
const STATS_SOURCE = 'tscrapy';
const STATS_DATA_ID = 'stats';
/** Matches a valid source or data id. Each becomes a folder's name, so it must not be a path. */
const VALID_NAME = /^\w[\w.-]*$/;
const NANOS_PER_MS = 1_000_000n;

/**
 * Stores the crawl's stats, and any data that a spider passes to `post`, as JSON records under `COLLECTION_URI`.
 * Each record is checked against its schema in `COLLECTION_SCHEMAS`, and becomes the file
 * `DATE/SOURCE/DATA_ID/EPOCH_NANOS.json`. The source and the data id are two names of the user's choice, which together
 * name the kind of record.
 */
export class Collection {
  /** With `--workers`, this extension runs in each worker process and also in their parent, the supervisor. */
  static readonly scope = 'process';
  /** `COLLECTION_URI` as a path or a URL, with no slash at its end. */
  private readonly root: string;
  /** The remote storage, or `undefined` if `root` is a local folder. */
  private readonly storage: FeedStorage | undefined;
  private readonly pendingWrites = new Set<Promise<unknown>>();
  private lastNanos = 0n;

  constructor(private readonly crawler: CrawlerContext) {
    const uri = crawler.settings.get('COLLECTION_URI');
    if (uri === null) throw new NotConfigured();
    this.root = uri.startsWith('file://') ? fileURLToPath(uri) : uri.replace(/(?<=[^/])\/+$/, '');
    this.storage = findFeedStorage(crawler, uri);
    checkSchemaNames(crawler.settings.get('COLLECTION_SCHEMAS'));
  }

  async openSpider(): Promise<void> {
    const { settings, signals, stats, worker } = this.crawler;
    if (this.storage) await this.storage.open?.(this.root);
    else await mkdir(this.root, { recursive: true });

    // With `--workers`, only the supervisor has the stats of the whole crawl. `worker` is the number of a worker
    // process, and is `null` in any other. A worker only waits for the spider's records.
    if (worker !== null) {
      signals.connect('statsSpiderClosed', () => Promise.allSettled(this.pendingWrites));
      return;
    }
    repeatWhileOpen(
      signals,
      settings.get('COLLECTION_INTERVAL'),
      () => void this.postCrawlStats(stats.getStats(), false),
    );
    signals.connect('statsSpiderClosed', (_spider, _reason, values) =>
      Promise.allSettled([this.postCrawlStats(values, true), ...this.pendingWrites]),
    );
  }

  /**
   * Checks `data` against the schema of its source and data id, stores it as a record, and returns the record's
   * location.
   */
  post(source: string, dataId: string, data: unknown): Promise<string> {
    const write = this.store(source, dataId, data, this.nextNanos()).finally(() => this.pendingWrites.delete(write));
    this.pendingWrites.add(write);
    return write;
  }

  /** Stores a record of the stats, and fails the crawl if that is not possible. */
  private postCrawlStats(values: object, isFinal: boolean): Promise<unknown> {
    const { engine, spider } = this.crawler;
    const data = { spider: spider.name, final: isFinal, stats: values };
    return this.post(STATS_SOURCE, STATS_DATA_ID, data).catch((error) => engine.fail(error));
  }

  /**
   * `postedNanos` is the time of the call to `post`. If another process has a record of that time, a later time is
   * used.
   */
  private async store(source: string, dataId: string, input: unknown, postedNanos: bigint): Promise<string> {
    const schemas = this.crawler.settings.get('COLLECTION_SCHEMAS');
    const hasSchema = Object.hasOwn(schemas, source) && Object.hasOwn(schemas[source]!, dataId);
    const schema = hasSchema ? schemas[source]![dataId] : undefined;
    const isStats = source === STATS_SOURCE && dataId === STATS_DATA_ID;
    if (!schema && !isStats) {
      throw new TscrapyError(
        `COLLECTION_SCHEMAS has no schema for the source ${describeValue(source)} and the data id ${describeValue(dataId)}.`,
      );
    }
    const data = schema ? await validate(schema, input, `The record ${source}/${dataId}`) : input;
    // `epoch_nanos` is appended to the JSON as text, because a JavaScript number would round it. `slice` removes the
    // closing brace for that.
    const unclosedJson = toJson({ source, data_id: dataId, data: data ?? null }).slice(0, -1);
    for (let nanos = postedNanos; ; nanos = this.nextNanos()) {
      const date = new Date(Number(nanos / NANOS_PER_MS)).toISOString().slice(0, 10);
      const location = `${this.root}/${date}/${source}/${dataId}/${nanos}.json`;
      const isWritten = await this.writeRecordFile(location, `${unclosedJson},"epoch_nanos":${nanos}}\n`);
      if (isWritten) return location;
    }
  }

  /**
   * Writes a record through a temporary file, so that it appears complete or not at all. Returns false if a local file
   * of that name exists.
   */
  private async writeRecordFile(location: string, text: string): Promise<boolean> {
    const { storage } = this;
    if (!storage) await mkdir(dirname(location), { recursive: true });
    const tempFolder = await mkdtemp(storage ? join(tmpdir(), 'tscrapy-record-') : join(this.root, '.draft-'));
    const tempPath = join(tempFolder, 'record');
    await writeFile(tempPath, text);

    let isWritten = true;
    try {
      if (storage) await storage.store(tempPath, location);
      // A link fails if the name is taken, whereas a rename would replace the other process's record.
      else await link(tempPath, location);
    } catch (cause) {
      const isNameTaken = !storage && errorCode(cause) === 'EEXIST';
      if (!isNameTaken) {
        const message = `Cannot store ${redact(location)}: ${toError(cause).message}. The record is in ${tempPath}.`;
        throw new TscrapyError(message, { cause });
      }
      isWritten = false;
    }
    await rm(tempFolder, { recursive: true });
    return isWritten;
  }

  /**
   * Returns the time in nanoseconds since 1970, greater than any earlier result. The clock has only milliseconds. The
   * finer digits keep the records of one process in order, and the records of two processes apart.
   */
  private nextNanos(): bigint {
    const now = BigInt(Date.now()) * NANOS_PER_MS + (process.hrtime.bigint() % NANOS_PER_MS);
    this.lastNanos = now > this.lastNanos ? now : this.lastNanos + 1n;
    return this.lastNanos;
  }
}

function checkSchemaNames(schemas: Readonly<Record<string, object>>): void {
  const names = Object.entries(schemas).flatMap(([source, byDataId]) => [source, ...Object.keys(byDataId)]);
  const invalidName = names.find((name) => !VALID_NAME.test(name));
  if (invalidName !== undefined) {
    throw new UsageError(`COLLECTION_SCHEMAS has the name "${invalidName}". Use letters, digits, "_", "-" and ".".`);
  }
}
