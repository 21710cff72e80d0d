import { OutputSource } from '../api/spider.js';
import type { Awaitable } from '../base/async/awaitable.js';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { Response } from '../http/response.js';
import { toSequence } from './callback-results.js';
import { checkEncoding, readFeedText } from './feed-text.js';
import { checkSpelling, Spider } from './spider.js';

const GZIP_FIRST_BYTE = 0x1f;

/**
 * The base class of `XMLFeedSpider` and `CSVFeedSpider`, which read a feed (a downloaded XML or CSV file) one record at
 * a time. A record is a row of CSV or an element of XML. The subclass splits the feed into records, and the user's
 * `parseRow` or `parseNode` handles each.
 */
export abstract class FeedSpider extends Spider {
  /** The feed's encoding, instead of the encoding that it declares. If it is empty, the encoding is detected. */
  encoding = '';

  /** Runs before a feed is read, and returns the response to read instead. */
  adaptResponse?(response: Response): Awaitable<Response>;

  /** Receives all the results of one record, and returns the results to use instead. */
  processResults?(response: Response, results: unknown[]): unknown;

  override parse(response: Response, _cbKwargs?: unknown): unknown {
    return this.parseFeed(response);
  }

  /** The callback that reads a feed. If a record fails, that is reported and the next record is read. */
  async *parseFeed(received: Response): AsyncIterable<unknown> {
    const response: unknown = this.adaptResponse ? await this.adaptResponse(received) : received;
    if (!(response instanceof Response)) {
      throw new TscrapyError(`adaptResponse returned ${describeValue(response)}. Return a response.`);
    }
    // A body that `adaptResponse` has replaced with text is UTF-8, whatever the feed declares. The exception is a new
    // body that starts as gzip does, which cannot have been given as text.
    const isRewrittenText =
      response.body !== received.body && response.encoding === 'utf-8' && response.body[0] !== GZIP_FIRST_BYTE;
    const text = await readFeedText(this.crawler, response, { encoding: isRewrittenText ? 'utf-8' : this.encoding });
    for await (const { name, produce } of this.readRecords(response, text)) {
      yield new OutputSource(name, this.processResults ? () => this.#applyProcessResults(response, produce) : produce);
    }
  }

  /** @internal Yields an `OutputSource` for each record: a call that the scraper runs and reports on separately. */
  protected abstract readRecords(
    response: Response,
    text: Generator<string, void>,
  ): Iterable<OutputSource> | AsyncIterable<OutputSource>;

  /** @internal Checks the subclass, which must have the record handler named `method`. */
  protected checkFeedSpider(method: string): void {
    checkSpelling(this, [method, 'adaptResponse', 'processResults']);
    if (typeof Reflect.get(this, method) !== 'function') {
      throw new TscrapyError(`Spider "${this.name}" has no ${method} method. Add one, which gets each record.`);
    }
    if (this.encoding) checkEncoding(this.encoding);
  }

  async #applyProcessResults(response: Response, produce: () => unknown): Promise<unknown> {
    const results: unknown[] = [];
    for await (const result of toSequence(await produce())) results.push(result);
    return this.processResults!(response, results);
  }
}
