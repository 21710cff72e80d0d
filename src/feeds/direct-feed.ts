import type { Item } from '../core/components.js';
import type { CrawlerContext } from '../core/context.js';
import { TscrapyError } from '../core/errors.js';
import type { FeedCheckpoint } from '../core/scheduler.js';
import { counted } from '../core/wording.js';
import type { Outcomes } from '../stats/outcomes.js';
import { ADD_ADVICE, failed, type Feed, type Past } from './feed.js';
import type { FeedSpec } from './feed-spec.js';
import type { Format } from './format.js';
import { textFormat } from './formats/choice.js';
import { FileOutput, identityOf, openOutput, stdoutOutput, type Output } from './output.js';
import { copySurplus, digestBefore, pruneCopies } from './recovery.js';

/** A text format that goes straight to its file or stream, which is whole after every write. */
export class DirectFeed implements Feed {
  count = 0;
  private state: 'opened' | 'started' | 'broken' = 'opened';
  private resumeAt = 0;
  /** Where copies go of what is cut off, if the feed goes on from a checkpoint. */
  private recoveryFolder: string | null = null;

  private constructor(
    private readonly crawler: CrawlerContext,
    private readonly spec: FeedSpec,
    private readonly output: Output,
    private readonly format: Format,
    /** It serves another feed, which does the reporting. */
    private readonly quiet: boolean,
  ) {}

  /** Makes sure that the feed can be written, and changes nothing that it already holds. */
  static async open(
    crawler: CrawlerContext,
    spec: FeedSpec,
    { checkpoint, isOurs }: Past,
    quiet = false,
  ): Promise<DirectFeed> {
    const output =
      spec.path === null
        ? stdoutOutput()
        : await openOutput(spec.path, spec.format === 'jsonl').catch(failed('open', spec));
    try {
      const feed = new DirectFeed(
        crawler,
        spec,
        output,
        await textFormat(crawler, spec, output instanceof FileOutput),
        quiet,
      );
      if (!(output instanceof FileOutput) || (spec.overwrite && !isOurs(await identityOf(output.path)))) return feed;
      if (spec.overwrite) crawler.logger.info(`This crawl is not new, so ${spec.name} is added to, not replaced.`);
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

  async recovered(): Promise<void> {
    if (!this.recoveryFolder || !(this.output instanceof FileOutput)) return;
    for (const copy of await pruneCopies(this.output, this.recoveryFolder)) {
      this.crawler.logger.warn(
        `${this.spec.name} ended in data that this job has no record of. It was moved to ${copy}.`,
      );
    }
  }

  async write(items: readonly Item[], outcomes: Outcomes): Promise<void> {
    const { fields, name } = this.spec;
    const texts = items.flatMap((item) => {
      try {
        if (this.spec.itemFilter && !this.spec.itemFilter(item)) return [];
        return this.format.encode(fields ? Object.fromEntries(fields.map((field) => [field, item[field]])) : item);
      } catch (error) {
        outcomes.threw(
          error,
          `An item with the fields ${Object.keys(item).join(', ')} cannot be written to the feed ${name}`,
        );
        return [];
      }
    });
    await this.put(texts.join(''));
    this.count += texts.length;
  }

  async checkpoint(sealed: boolean): Promise<FeedCheckpoint | null> {
    const { output, format, spec } = this;
    if (!(output instanceof FileOutput)) return null;
    await output.sync().catch(failed('write to', spec));
    const { path, position } = output;
    const digest = await digestBefore(output, position);
    const options = { ...spec, itemFilter: undefined };
    return { uri: spec.uri, path, options, position, digest, sealed, formatState: structuredClone(format.state) };
  }

  async close(mend: boolean): Promise<void> {
    const { name: uri, path, format } = this.spec;
    const { logger, signals, stats } = this.crawler;
    const tail = { opened: undefined, broken: '', started: this.format.tail }[this.state];
    await this.output.close(tail).catch(failed('write to', this.spec));
    if (this.state === 'opened') return;
    const outcome = this.state === 'broken' ? 'failed' : 'success';
    if (!this.quiet) stats.incValue(`feedexport/${outcome}_count/${path === null ? 'Stdout' : 'File'}FeedStorage`);
    if (this.state === 'broken') return;
    if (path !== null && mend) await this.format.finish?.(path).catch(failed('write to', this.spec));
    if (this.quiet) return;
    logger.info(`Wrote ${counted(this.count, 'item')} to ${path === null ? 'stdout' : uri}`);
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
      if (file.size === 0) this.crawler.logger.warn(`${spec.name} is gone, and the job's earlier items with it.`);
      else if (!sealed) {
        const advice = ' Put it back as it was, or move it away to go on in a new file.';
        failed('resume', spec, advice)(new TscrapyError('it has changed since the job was killed'));
      }
    }
    if (file.size === 0) return 0;
    return this.format.resume(file).catch(failed('add to', spec, ADD_ADVICE));
  }

  private async put(text: string): Promise<void> {
    await this.output.write(text, this.format.tail).catch((error: unknown) => {
      this.state = 'broken';
      failed('write to', this.spec)(error);
    });
  }
}
