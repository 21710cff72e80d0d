import type { Stats } from '../api/stats.js';
import { DropItem } from '../base/errors/errors.js';
import { ValidationError } from '../base/schema.js';
import { definitionOf, type ItemDefinition } from '../items/define-item.js';
import type { Item } from '../items/item.js';
import type { ItemInFlight } from '../pipelines/pipeline-chain.js';
import type { Outcomes } from '../stats/outcomes.js';
import type { FailureRecorder } from './sink.js';

/** Drops an item that does not fit the schema of its `defineItem`. Its `cause` is the `ValidationError`. */
export class InvalidItem extends DropItem {}

/** Checks items from `defineItem` as they leave the spider, and serialises them as they leave the pipelines. */
export class DefinedItems {
  constructor(
    private readonly crawler: { readonly stats: Stats },
    private readonly outcomes: Outcomes,
  ) {}

  /** Gives what the schema makes of the item, or `null` once it has reported why there is nothing. */
  async check(definition: ItemDefinition, source: ItemInFlight, failures: FailureRecorder): Promise<Item | null> {
    const { item, response } = source;
    try {
      return await definition.parse(item);
    } catch (cause) {
      const invalid = cause instanceof ValidationError;
      // Without indexes, so that long lists do not make a key for each place.
      for (const field of new Set(invalid ? cause.issues.map(({ field }) => field.replace(/\[\d+\]/g, '')) : [])) {
        this.crawler.stats.incValue(`item_invalid_count/${field || '(item)'}`);
      }
      const error = invalid ? new InvalidItem(cause.message, { cause, logLevel: 'warn' }) : cause;
      await this.outcomes.itemFailed(error, 'The schema', item, response);
      failures.itemThrew(error, source);
      return null;
    }
  }

  /** It happens before the commit, since a durable store keeps items as data that knows nothing of its kind. */
  serialize(item: Item, source: ItemInFlight, failures: FailureRecorder): Item | null {
    try {
      return definitionOf(item)?.serialize(item) ?? item;
    } catch (error) {
      void this.outcomes.itemFailed(error, 'A serializer', source.item, source.response);
      failures.itemThrew(error, source);
      return null;
    }
  }
}
