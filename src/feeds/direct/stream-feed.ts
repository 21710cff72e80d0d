import { open } from 'node:fs/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Item } from '../../items/item.js';
import type { Outcomes } from '../../stats/outcomes.js';
import { encodeItems } from '../encode-items.js';
import type { FeedSpec } from '../feed-spec.js';
import { failed, type Feed, type FeedContext } from '../feed.js';
import type { Format } from '../format.js';
import { textFormat } from '../formats/format-factory.js';
import { FeedReport } from './feed-reporter.js';

interface Stream {
  write(text: string): Promise<void>;
  close(): Promise<void>;
}

/** A feed on stdout, a pipe or a device. It cannot go back, so it gets the format's tail only at the end. */
export class StreamFeed implements Feed {
  private constructor(
    private readonly spec: FeedSpec,
    private readonly stream: Stream,
    private readonly format: Format,
    private readonly report: FeedReport,
  ) {}

  static async open({ crawler }: FeedContext, spec: FeedSpec): Promise<StreamFeed> {
    const format = await textFormat(crawler, spec, false);
    const stream = spec.path === null ? openStdout() : await openDevice(spec.path).catch(failed('open', spec));
    return new StreamFeed(spec, stream, format, new FeedReport(crawler, spec));
  }

  start(): Promise<void> {
    this.report.state = 'started';
    return Promise.resolve();
  }

  checkpoint(): Promise<null> {
    return Promise.resolve(null);
  }

  async write(items: readonly Item[], outcomes: Outcomes): Promise<void> {
    const texts = encodeItems(items, this.spec, outcomes, (item) => this.format.encode(item));
    await this.put(texts.join(''));
    this.report.itemCount += texts.length;
  }

  async close(): Promise<void> {
    try {
      if (this.report.state === 'started') await this.put(this.format.tail);
    } finally {
      await this.stream.close().catch(this.report.writeFailed);
      await this.report.send();
    }
  }

  private async put(text: string): Promise<void> {
    if (text !== '') await this.stream.write(text).catch(this.report.writeFailed);
  }
}

async function openDevice(path: string): Promise<Stream> {
  const device = await open(path, 'a');
  return { write: (text) => device.appendFile(text), close: () => device.close() };
}

function openStdout(): Stream {
  // A failed write reaches its callback, and would also be thrown as an event that has no listener.
  const ignoreEvent = (): void => {};
  process.stdout.on('error', ignoreEvent);
  return {
    write: (text) =>
      new Promise((resolve, reject) => process.stdout.write(text, (error) => (error ? reject(error) : resolve()))),
    close: async () => {
      await nextTurn();
      process.stdout.off('error', ignoreEvent);
    },
  };
}
