import type { Stats } from '../api/stats.js';
import { DropItem } from '../base/errors/errors.js';
import { ValidationError } from '../base/schema.js';
import { definitionOf, type ItemDefinition } from '../items/define-item.js';
import type { Item } from '../items/item.js';
import type { ItemInFlight } from '../pipelines/pipeline-chain.js';
import type { OutcomeReporter } from '../stats/outcome-reporter.js';
import type { FailureRecorder } from './sink.js';

// `defineItem` declares a kind of item, with a schema and with serializers for its fields. The scraper calls this class
// for such items. `outcomes` logs and counts a failure. `failures` records it with the item's page, so that a crawl in
// a job directory or in Redis can retry that page. `source` is the item as it left the spider.

/**
 * Drops an item that does not fit the schema of its `defineItem`. Its `cause` is the `ValidationError`. As a `DropItem`
 * it counts as a drop and not as an error, and causes no retry.
 */
export class InvalidItem extends DropItem {}

/**
 * Handles the items that were made with `defineItem`: it validates them when they leave the spider, and applies their
 * field serializers when they leave the pipelines.
 */
export class DefinedItems {
  constructor(
    private readonly crawler: { readonly stats: Stats },
    private readonly outcomes: OutcomeReporter,
  ) {}

  /**
   * Returns the item as its schema has parsed it. If the schema rejects it or throws, this reports that and returns
   * `null`.
   */
  async check(definition: ItemDefinition, source: ItemInFlight, failures: FailureRecorder): Promise<Item | null> {
    const { item, response } = source;
    try {
      return await definition.parse(item);
    } catch (cause) {
      const error = cause instanceof ValidationError ? this.countInvalid(cause) : cause;
      await this.outcomes.itemFailed(error, 'The schema', item, response);
      failures.itemThrew(error, source);
      return null;
    }
  }

  /**
   * Applies the item's field serializers, or reports their error and returns `null`. This must happen before the
   * commit, since a stored item is plain data that no longer knows its definition.
   */
  serialize(item: Item, source: ItemInFlight, failures: FailureRecorder): Item | null {
    try {
      return definitionOf(item)?.serialize(item) ?? item;
    } catch (error) {
      void this.outcomes.itemFailed(error, 'A serializer', source.item, source.response);
      failures.itemThrew(error, source);
      return null;
    }
  }

  /** Counts each invalid field once, and returns the error that drops the item. */
  private countInvalid(cause: ValidationError): InvalidItem {
    // Array indexes are removed from the paths, so that a long list does not create a stats key for each element.
    const fields = new Set(cause.issues.map(({ field }) => field.replace(/\[\d+\]/g, '')));
    for (const field of fields) this.crawler.stats.incValue(`item_invalid_count/${field || '(item)'}`);
    return new InvalidItem(cause.message, { cause, logLevel: 'warn' });
  }
}
