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
import { storageFor } from '../../feeds/storage.js';
import { redact } from '../../http/url/url.js';
import { everyWhileOpen } from './while-open.js';

const STATS_SOURCE = 'tscrapy';
const STATS_ID = 'stats';
/** Names become folders, so they can hold no path. */
const NAME = /^\w[\w.-]*$/;

/** Sends the stats, and data that is posted to it, to `COLLECTION_URI` as checked records. */
export class Collection {
  static readonly scope = 'process';
  private readonly root: string;
  private readonly storage: FeedStorage | undefined;
  private readonly writing = new Set<Promise<unknown>>();
  private lastNanos = 0n;

  constructor(private readonly crawler: CrawlerContext) {
    const uri = crawler.settings.get('COLLECTION_URI');
    if (uri === null) throw new NotConfigured();
    this.root = uri.startsWith('file://') ? fileURLToPath(uri) : uri.replace(/(?<=[^/])\/+$/, '');
    this.storage = storageFor(crawler, uri);
    const names = Object.entries(crawler.settings.get('COLLECTION_SCHEMAS')).flatMap(([source, ids]) => [
      source,
      ...Object.keys(ids),
    ]);
    const bad = names.find((name) => !NAME.test(name));
    if (bad !== undefined) {
      throw new UsageError(`COLLECTION_SCHEMAS has the name "${bad}". Use letters, digits, "_", "-" and ".".`);
    }
  }

  async openSpider(): Promise<void> {
    const { engine, settings, signals, spider, stats, worker } = this.crawler;
    await (this.storage ? this.storage.open?.(this.root) : mkdir(this.root, { recursive: true }));
    if (worker !== null) return void signals.connect('statsSpiderClosed', () => Promise.allSettled(this.writing));
    const postStats = (values: object, final: boolean): Promise<unknown> =>
      this.post(STATS_SOURCE, STATS_ID, { spider: spider.name, final, stats: values }).catch((error) =>
        engine.fail(error),
      );
    everyWhileOpen(signals, settings.get('COLLECTION_INTERVAL'), () => void postStats(stats.getStats(), false));
    signals.connect('statsSpiderClosed', (_spider, _reason, values) =>
      Promise.allSettled([postStats(values, true), ...this.writing]),
    );
  }

  /** Checks the data against the schema of its source and data id, stores the record, and gives where it is. */
  post(source: string, dataId: string, data: unknown): Promise<string> {
    const work = this.store(source, dataId, data, this.nextNanos()).finally(() => this.writing.delete(work));
    this.writing.add(work);
    return work;
  }

  private async store(source: string, dataId: string, given: unknown, first: bigint): Promise<string> {
    const schemas = this.crawler.settings.get('COLLECTION_SCHEMAS');
    const schema =
      Object.hasOwn(schemas, source) && Object.hasOwn(schemas[source]!, dataId) && schemas[source]![dataId];
    if (!schema && !(source === STATS_SOURCE && dataId === STATS_ID)) {
      throw new TscrapyError(
        `COLLECTION_SCHEMAS has no schema for the source ${describeValue(source)} and the data id ${describeValue(dataId)}.`,
      );
    }
    const data = schema ? await validate(schema, given, `The record ${source}/${dataId}`) : given;
    const start = toJson({ source, data_id: dataId, data: data ?? null }).slice(0, -1);
    for (let nanos = first; ; nanos = this.nextNanos()) {
      const date = new Date(Number(nanos / 1_000_000n)).toISOString().slice(0, 10);
      const place = `${this.root}/${date}/${source}/${dataId}/${nanos}.json`;
      // By hand, since a JavaScript number cannot hold the time exactly.
      if (await this.write(place, `${start},"epoch_nanos":${nanos}}\n`)) return place;
    }
  }

  /** A record appears whole or not at all. Gives `false` if another process has taken the name. */
  private async write(place: string, text: string): Promise<boolean> {
    const { storage } = this;
    if (!storage) await mkdir(dirname(place), { recursive: true });
    const folder = await mkdtemp(storage ? join(tmpdir(), 'tscrapy-record-') : join(this.root, '.draft-'));
    const draft = join(folder, 'record');
    await writeFile(draft, text);
    const stored = await Promise.resolve()
      .then(() => (storage ? storage.store(draft, place) : link(draft, place)))
      .then(
        () => true,
        (cause: unknown) => {
          if (!storage && errorCode(cause) === 'EEXIST') return false;
          throw new TscrapyError(
            `Cannot store ${redact(place)}: ${toError(cause).message}. The record is in ${draft}.`,
            { cause },
          );
        },
      );
    await rm(folder, { recursive: true });
    return stored;
  }

  /** The clock gives milliseconds. The finer digits keep the records of one process in order, and those of two apart. */
  private nextNanos(): bigint {
    const now = BigInt(Date.now()) * 1_000_000n + (process.hrtime.bigint() % 1_000_000n);
    return (this.lastNanos = now > this.lastNanos ? now : this.lastNanos + 1n);
  }
}
