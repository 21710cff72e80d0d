import { componentName, type Item, type ItemPipeline } from '../core/components.js';
import type { CrawlerContext } from '../core/context.js';
import { describeValue, TscrapyError } from '../core/errors.js';
import type { Response } from '../http/response.js';
import { keepKind } from '../items/define-item.js';
import type { Outcomes } from '../stats/outcomes.js';

/** Passes an item through the pipelines, in order. */
export class PipelineChain {
  private readonly pipelines: readonly ItemPipeline[];

  constructor(
    private readonly crawler: CrawlerContext,
    pipelines: readonly ItemPipeline[],
    private readonly outcomes: Outcomes,
  ) {
    this.pipelines = pipelines.filter((pipeline) => 'processItem' in pipeline);
  }

  get isEmpty(): boolean {
    return this.pipelines.length === 0;
  }

  /** Gives `null` for an item that was dropped or made a pipeline throw, and reports that. */
  async process(scraped: Item, response: Response | null): Promise<Item | null> {
    let item = scraped;
    for (const pipeline of this.pipelines) {
      try {
        const result: unknown = await pipeline.processItem!(item, this.crawler.spider);
        if (typeof result !== 'object' || result === null || Array.isArray(result)) {
          throw new TscrapyError(`processItem returned ${describeValue(result)}. Return the item, or throw DropItem.`);
        }
        item = keepKind(result as Item, item);
      } catch (error) {
        await this.outcomes.itemFailed(error, componentName(pipeline), scraped, response);
        return null;
      }
    }
    return item;
  }
}
