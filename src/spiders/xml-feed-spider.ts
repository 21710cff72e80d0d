import { OutputSource } from '../api/spider.js';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { isPlainObject } from '../base/options.js';
import type { Response } from '../http/response.js';
import type { Namespaces } from '../selectors/html/namespaces.js';
import type { Selector } from '../selectors/selector.js';
import { FeedSpider } from './feed-spider.js';
import { readXmlNodes } from './xml-nodes.js';

/** A spider that reads XML feeds, and calls `parseNode` for each element. It never builds the feed's complete tree. */
export class XMLFeedSpider extends FeedSpider {
  /** The name of the elements that `parseNode` handles: as the feed writes it, or with a prefix from `namespaces`. */
  itertag = 'item';
  /** Namespace URIs by the prefix that queries use. The feed's own prefixes need no entry. */
  namespaces: Namespaces = {};

  /** Handles one element, and yields items and requests. */
  parseNode?(response: Response, node: Selector): unknown;

  /** @internal */
  override compileSpider(): void {
    this.checkFeedSpider('parseNode');
    if (typeof this.itertag !== 'string' || !/^[^\s<>/]+$/.test(this.itertag)) {
      throw new TscrapyError(
        `The itertag of spider "${this.name}" must be an element's name, not ${describeValue(this.itertag)}.`,
      );
    }
    if (!isPlainObject(this.namespaces)) {
      throw new TscrapyError(`The namespaces of spider "${this.name}" must be an object: { prefix: uri }.`);
    }
  }

  /**
   * @internal Yields a deferred call of `parseNode` for each element. The engine runs each call separately, so an error
   * in one is logged under the given name and does not end the file. `text` is the decoded file, in chunks.
   */
  protected *readRecords(response: Response, text: Iterable<string>): Iterable<OutputSource> {
    let nodeCount = 0;
    for (const node of readXmlNodes(text, this.itertag, this.namespaces, this.settings.get('MAX_NESTING_DEPTH'))) {
      nodeCount++;
      yield new OutputSource(`parseNode, at <${this.itertag}> ${nodeCount},`, () => this.parseNode!(response, node));
    }
    if (nodeCount === 0) {
      this.logger.warn(`${response.request.toString()} has no <${this.itertag}>. Is that the right itertag?`);
    }
  }
}
