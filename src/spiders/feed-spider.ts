import { Delegation } from '../api/spider.js';
import type { Awaitable } from '../base/async/awaitable.js';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { Response } from '../http/response.js';
import { toSequence } from './callback-results.js';
import { checkEncoding, feedText } from './feed-text.js';
import { checkSpelling, Spider } from './spider.js';

/** What the spiders that read a file record by record share. */
export abstract class FeedSpider extends Spider {
  /** The feed's encoding, in place of the one that it declares. Empty finds it. */
  encoding = '';

  /** Returns the response to read in place of this one. */
  adaptResponse?(response: Response): Awaitable<Response>;

  /** Gets all that one record gave, and returns what to give instead. */
  processResults?(response: Response, results: unknown[]): unknown;

  override parse(response: Response, _cbKwargs?: unknown): unknown {
    return this.parseFeed(response);
  }

  /** The callback that reads a feed. A record that fails is reported, and the next is read. */
  async *parseFeed(received: Response): AsyncIterable<unknown> {
    const response: unknown = this.adaptResponse ? await this.adaptResponse(received) : received;
    if (!(response instanceof Response)) {
      throw new TscrapyError(`adaptResponse returned ${describeValue(response)}. Return a response.`);
    }
    // A body that the spider has rewritten as text is UTF-8, whatever the feed declares.
    const rewritten = response.body !== received.body && response.encoding === 'utf-8' && response.body[0] !== 0x1f;
    const text = await feedText(this.crawler, response, { encoding: rewritten ? 'utf-8' : this.encoding });
    for await (const { name, produce } of this.readRecords(response, text)) {
      yield new Delegation(name, this.processResults ? () => this.#process(response, produce) : produce);
    }
  }

  /** @internal The call to make for each record. */
  protected abstract readRecords(
    response: Response,
    text: Generator<string, void>,
  ): Iterable<Delegation> | AsyncIterable<Delegation>;

  /** @internal */
  protected checkFeedSpider(method: string): void {
    checkSpelling(this, [method, 'adaptResponse', 'processResults']);
    if (typeof Reflect.get(this, method) !== 'function') {
      throw new TscrapyError(`Spider "${this.name}" has no ${method} method. Add one, which gets each record.`);
    }
    if (this.encoding) checkEncoding(this.encoding);
  }

  async #process(response: Response, produce: () => unknown): Promise<unknown> {
    const results: unknown[] = [];
    for await (const result of toSequence(await produce())) results.push(result);
    return this.processResults!(response, results);
  }
}
