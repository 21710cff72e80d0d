import type { Item } from '../core/components.js';
import type { CrawlerContext } from '../core/context.js';
import { toError, TscrapyError } from '../core/errors.js';
import type { Outcomes } from '../stats/outcomes.js';
import type { FeedSpec } from './feed-spec.js';
import type { Format } from './format.js';
import { JsonFormat } from './json-format.js';
import { JsonLinesFormat } from './json-lines-format.js';
import { FileOutput, openOutput, stdoutOutput, type Output } from './output.js';

/** One destination of items. */
export class Feed {
  private count = 0;
  private state: 'opened' | 'started' | 'broken' = 'opened';

  private constructor(
    private readonly crawler: CrawlerContext,
    readonly spec: FeedSpec,
    private readonly output: Output,
    private readonly format: Format,
    private readonly resumeAt: number,
  ) {}

  /** Makes sure that the feed can be written, and changes nothing that it already holds. */
  static async open(crawler: CrawlerContext, spec: FeedSpec): Promise<Feed> {
    const output =
      spec.path === null
        ? stdoutOutput()
        : await openOutput(spec.path, spec.format !== 'json').catch(failed('open', spec));
    try {
      const format = await createFormat(crawler, spec, output instanceof FileOutput);
      const adding = output instanceof FileOutput && output.size > 0 && !spec.overwrite;
      const resumeAt = adding
        ? await format.resume(output).catch(failed('add to', spec, ' Overwrite it with -O, or name another file.'))
        : 0;
      return new Feed(crawler, spec, output, format, resumeAt);
    } catch (error) {
      await output.close();
      throw error;
    }
  }

  get position(): number {
    return this.output instanceof FileOutput ? this.output.position : 0;
  }

  /** Overwrites the file, if the feed is to. */
  async start(): Promise<void> {
    this.state = 'started';
    if (this.output instanceof FileOutput)
      await this.output.truncate(this.resumeAt).catch(failed('write to', this.spec));
    await this.put('');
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

  async close(): Promise<void> {
    const { uri, path, format } = this.spec;
    const { logger, signals, stats } = this.crawler;
    const tail = { opened: undefined, broken: '', started: this.format.tail }[this.state];
    await this.output.close(tail).catch(failed('write to', this.spec));
    if (this.state === 'opened') return;
    stats.incValue(
      `feedexport/${this.state === 'broken' ? 'failed' : 'success'}_count/${path === null ? 'Stdout' : 'File'}FeedStorage`,
    );
    if (this.state === 'broken') return;
    if (path !== null) await this.format.finish?.(path).catch(failed('write to', this.spec));
    logger.info(`Wrote ${this.count} item${this.count === 1 ? '' : 's'} to ${path === null ? 'stdout' : uri}`);
    await signals.send('feedSlotClosed', { uri, format, itemCount: this.count });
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
