import { open } from 'node:fs/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Item } from '../../items/item.js';
import type { OutcomeReporter } from '../../stats/outcome-reporter.js';
import { encodeItems } from '../encode-items.js';
import type { FeedSpec } from '../feed-spec.js';
import { rethrowAsFeedError, type Feed, type FeedContext } from '../feed.js';
import type { TextFormat } from '../format.js';
import { createTextFormat } from '../formats/format-factory.js';
import { FeedReporter } from './feed-reporter.js';

// A feed is one output of the crawl's items. The class `Feeds` calls `open`, `start`, `write` for each batch of items,
// and `close`. A checkpoint is the position in a file from which a later run can resume.

interface TextSink {
  write(text: string): Promise<void>;
  close(): Promise<void>;
}

/**
 * A feed on stdout, a pipe or a device. A stream cannot be rewritten, so the format's tail, such as the `]` of a JSON
 * array, is written only when the feed closes. For the same reason the feed has no checkpoints.
 */
export class StreamFeed implements Feed {
  private constructor(
    private readonly spec: FeedSpec,
    private readonly stream: TextSink,
    private readonly format: TextFormat,
    private readonly reporter: FeedReporter,
  ) {}

  static async open({ crawler }: FeedContext, spec: FeedSpec): Promise<StreamFeed> {
    const format = await createTextFormat(crawler, spec, { rewritable: false });
    const stream =
      spec.path === null ? openStdout() : await openDevice(spec.path).catch(rethrowAsFeedError('open', spec));
    return new StreamFeed(spec, stream, format, new FeedReporter(crawler, spec));
  }

  start(): Promise<void> {
    this.reporter.state = 'started';
    return Promise.resolve();
  }

  checkpoint(): Promise<null> {
    return Promise.resolve(null);
  }

  async write(items: readonly Item[], outcomes: OutcomeReporter): Promise<void> {
    const texts = encodeItems(items, this.spec, outcomes, (item) => this.format.encode(item));
    await this.writeText(texts.join(''));
    this.reporter.itemCount += texts.length;
  }

  async close(): Promise<void> {
    try {
      if (this.reporter.state === 'started') await this.writeText(this.format.tail);
    } finally {
      await this.stream.close().catch(this.reporter.onWriteError);
      await this.reporter.reportResult();
    }
  }

  private async writeText(text: string): Promise<void> {
    if (text !== '') await this.stream.write(text).catch(this.reporter.onWriteError);
  }
}

async function openDevice(path: string): Promise<TextSink> {
  const device = await open(path, 'a');
  return { write: (text) => device.appendFile(text), close: () => device.close() };
}

function openStdout(): TextSink {
  // A failed write is reported to its callback and also as an `error` event, which would be thrown if it had no
  // listener.
  const ignoreEvent = (): void => {};
  process.stdout.on('error', ignoreEvent);
  return {
    write: (text) =>
      new Promise((resolve, reject) => process.stdout.write(text, (error) => (error ? reject(error) : resolve()))),
    close: async () => {
      // The `error` event of the last write comes after its callback, so the listener stays for one more turn.
      await nextTurn();
      process.stdout.off('error', ignoreEvent);
    },
  };
}
