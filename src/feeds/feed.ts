import type { Item } from '../core/components.js';
import type { CrawlerContext } from '../core/context.js';
import { toError, TscrapyError } from '../core/errors.js';
import type { FeedCheckpoint } from '../core/scheduler.js';
import type { Outcomes } from '../stats/outcomes.js';
import type { FeedSpec } from './feed-spec.js';
import type { Format } from './format.js';
import { JsonFormat } from './json-format.js';
import { JsonLinesFormat } from './json-lines-format.js';
import { FileOutput, identityOf, openOutput, stdoutOutput, type Output } from './output.js';
import { copySurplus, digestBefore, pruneCopies } from './recovery.js';

/** What earlier runs of a crawl have done to a feed. */
export interface Past {
  readonly checkpoint: FeedCheckpoint | undefined;
  /** Whether a file may hold items of this crawl, and so must not be overwritten. */
  readonly isOurs: (identity: string) => boolean;
}

/** One destination of items. */
export class Feed {
  private count = 0;
  private state: 'opened' | 'started' | 'broken' = 'opened';
  private resumeAt = 0;
  /** Where copies go of what is cut off, if the feed goes on from a checkpoint. */
  private recoveryFolder: string | null = null;

  private constructor(
    private readonly crawler: CrawlerContext,
    private readonly spec: FeedSpec,
    private readonly output: Output,
    private readonly format: Format,
  ) {}

  /** Makes sure that the feed can be written, and changes nothing that it already holds. */
  static async open(crawler: CrawlerContext, spec: FeedSpec, { checkpoint, isOurs }: Past): Promise<Feed> {
    const output =
      spec.path === null
        ? stdoutOutput()
        : await openOutput(spec.path, spec.format === 'jsonl').catch(failed('open', spec));
    try {
      const feed = new Feed(crawler, spec, output, await createFormat(crawler, spec, output instanceof FileOutput));
      if (!(output instanceof FileOutput) || (spec.overwrite && !isOurs(await identityOf(output.path)))) return feed;
      if (spec.overwrite) crawler.logger.info(`This crawl is not new, so ${spec.uri} is added to, not replaced.`);
      feed.resumeAt = await feed.findPlace(output, checkpoint);
      return feed;
    } catch (error) {
      await output.close();
      throw error;
    }
  }

  async identity(): Promise<string | undefined> {
    return this.output instanceof FileOutput ? identityOf(this.output.path) : undefined;
  }

  /** Overwrites the file, if the feed is to. */
  async start(): Promise<void> {
    const { output, resumeAt } = this;
    const fail = failed('write to', this.spec);
    if (output instanceof FileOutput) {
      if (this.recoveryFolder && output.size > resumeAt)
        await copySurplus(output, resumeAt, this.recoveryFolder).catch(fail);
      await output.restart(resumeAt, this.format.tail).catch(fail);
    }
    this.state = 'started';
  }

  /** To be called when the items that the store still held are written. */
  async checkRecovery(): Promise<void> {
    if (!this.recoveryFolder || !(this.output instanceof FileOutput)) return;
    for (const copy of await pruneCopies(this.output, this.recoveryFolder)) {
      this.crawler.logger.warn(
        `${this.spec.uri} ended in data that this job has no record of. It was moved to ${copy}.`,
      );
    }
  }

  /** An item that the format cannot hold is reported and left out. */
  async write(items: readonly Item[], outcomes: Outcomes): Promise<void> {
    const { fields, uri } = this.spec;
    const texts = items.flatMap((item) => {
      try {
        return this.format.encode(fields ? Object.fromEntries(fields.map((field) => [field, item[field]])) : item);
      } catch (error) {
        outcomes.threw(error, `An item with the fields ${Object.keys(item).join(', ')} cannot be written to ${uri}`);
        return [];
      }
    });
    await this.put(texts.join(''));
    this.count += texts.length;
  }

  /** Waits until all that was written is on the disk. A stream has no checkpoint. */
  async checkpoint(sealed: boolean): Promise<FeedCheckpoint | null> {
    const { output, format, spec } = this;
    if (!(output instanceof FileOutput)) return null;
    await output.sync().catch(failed('write to', spec));
    const { path, position } = output;
    const digest = await digestBefore(output, position);
    const { uri, ...options } = spec;
    return { uri, path, options, position, digest, sealed, formatState: structuredClone(format.state) };
  }

  /** `mend` lets the format rewrite the file, if it needs that. */
  async close(mend: boolean): Promise<void> {
    const { uri, path, format } = this.spec;
    const { logger, signals, stats } = this.crawler;
    const tail = { opened: undefined, broken: '', started: this.format.tail }[this.state];
    await this.output.close(tail).catch(failed('write to', this.spec));
    if (this.state === 'opened') return;
    const outcome = this.state === 'broken' ? 'failed' : 'success';
    stats.incValue(`feedexport/${outcome}_count/${path === null ? 'Stdout' : 'File'}FeedStorage`);
    if (this.state === 'broken') return;
    if (path !== null && mend) await this.format.finish?.(path).catch(failed('write to', this.spec));
    logger.info(`Wrote ${this.count} item${this.count === 1 ? '' : 's'} to ${path === null ? 'stdout' : uri}`);
    await signals.send('feedSlotClosed', { uri, format, itemCount: this.count });
  }

  /** The place in the file from which to go on. */
  private async findPlace(file: FileOutput, checkpoint: FeedCheckpoint | undefined): Promise<number> {
    const { spec } = this;
    if (checkpoint) {
      const { position, digest, sealed, formatState } = checkpoint;
      const intact = file.size >= position && digest === (await digestBefore(file, position));
      // What follows a sealed checkpoint is not ours to cut: the file is added to like any other.
      if (intact && (!sealed || file.size === position)) {
        Object.assign(this.format.state, formatState);
        this.recoveryFolder = this.crawler.settings.get('JOBDIR');
        return position;
      }
      if (file.size === 0) this.crawler.logger.warn(`${spec.uri} is gone, and the job's earlier items with it.`);
      else if (!sealed) {
        const advice = ' Put it back as it was, or move it away to go on in a new file.';
        failed('resume', spec, advice)(new TscrapyError('it has changed since the job was killed'));
      }
    }
    if (file.size === 0) return 0;
    return this.format.resume(file).catch(failed('add to', spec, ' Overwrite it with -O, or name another file.'));
  }

  private async put(text: string): Promise<void> {
    await this.output.write(text, this.format.tail).catch((error: unknown) => {
      this.state = 'broken';
      failed('write to', this.spec)(error);
    });
  }
}

function failed(action: string, { uri, path }: FeedSpec, advice = ''): (cause: unknown) => never {
  return (cause) => {
    throw new TscrapyError(
      `Cannot ${action} the feed ${path === null ? 'on stdout' : uri}: ${toError(cause).message}.${advice}`,
      { cause },
    );
  };
}

async function createFormat({ logger }: CrawlerContext, spec: FeedSpec, rewritable: boolean): Promise<Format> {
  if (spec.format === 'jsonl') return new JsonLinesFormat();
  if (spec.format === 'json') return new JsonFormat(spec);
  const { CsvFormat } = await import('./csv-format.js');
  const warned = new Set<string>();
  const leftOut = (field: string): void => {
    if (warned.size === warned.add(field).size) return;
    logger.warn(
      `The field "${field}" came after the CSV header was sent, and is left out. List the columns in FEED_EXPORT_FIELDS.`,
    );
  };
  return new CsvFormat(spec, rewritable ? undefined : leftOut);
}
