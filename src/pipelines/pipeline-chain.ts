import { componentName, type ItemPipeline } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import type { Response } from '../http/response.js';
import { inheritDefinition } from '../items/define-item.js';
import type { Item } from '../items/item.js';
import type { OutcomeReporter } from '../stats/outcome-reporter.js';

// When a pipeline throws on an item, a crawl in a job directory or in Redis can keep that item, and a later run with
// `--retry-failed` passes it through this chain again. The item may have reached the feeds all the same, if the
// pipeline had returned it and failed later, while it wrote a batch.

/**
 * Identifies a pipeline in a way that a later run can still use after the list of pipelines has changed. It is stored
 * with an item that a pipeline failed on, so its keys are part of the stored format.
 */
export interface PipelineId {
  readonly name: string;
  /** The pipeline's position in the chain, which distinguishes pipelines of the same name. */
  readonly index: number;
}

/** An item on its way from the spider to the feeds. */
export interface ItemInFlight {
  readonly item: Item;
  readonly response: Response | null;
  /** The item's index among the items of its page. */
  readonly position: number;
  /** Whether an earlier run has already written the item to the feeds. */
  readonly isInFeeds: boolean;
  /**
   * The pipeline that failed on the item before. It is set only when that failure is retried. The
   * retry starts at that pipeline. If the item is already in the feeds, only that pipeline receives it.
   */
  readonly missedBy?: PipelineId;
}

/** One call of a pipeline's `processItem`. */
export interface PipelineCall {
  readonly pipeline: PipelineId;
  readonly source: ItemInFlight;
  /** The item as this pipeline receives it, after the earlier pipelines have changed it. */
  readonly item: Item;
}

/** Wraps each call of a pipeline, so that the engine can keep a failed item for a retry. */
export interface PipelineWatcher {
  /** Calls `process`, and passes on its result or its error. */
  callPipeline(call: PipelineCall, process: () => Promise<Item>): Promise<Item>;
}

interface ChainEntry {
  readonly id: PipelineId;
  readonly pipeline: ItemPipeline;
}

/** Passes each scraped item through the item pipelines, in order. */
export class PipelineChain {
  private readonly pipelines: readonly ChainEntry[];
  /** The pipelines that collect items in batches, and so have a method `flushItems`. */
  private readonly batchingPipelines: readonly ItemPipeline[];

  constructor(
    private readonly crawler: CrawlerContext,
    pipelines: readonly ItemPipeline[],
    private readonly outcomes: OutcomeReporter,
  ) {
    this.pipelines = pipelines
      .filter((pipeline) => 'processItem' in pipeline)
      .map((pipeline, index) => ({ id: { name: componentName(pipeline), index }, pipeline }));
    this.batchingPipelines = pipelines.filter((pipeline) => 'flushItems' in pipeline);
  }

  /** Whether no pipeline has a method `processItem`. */
  get isEmpty(): boolean {
    return this.pipelines.length === 0;
  }

  /** Whether any pipeline has a method `flushItems`. */
  get canFlush(): boolean {
    return this.batchingPipelines.length > 0;
  }

  /**
   * Returns the item that the last pipeline returns. If a pipeline drops the item or throws, it reports that and
   * returns `null`.
   */
  async process(source: ItemInFlight, watcher: PipelineWatcher): Promise<Item | null> {
    let { item } = source;
    for (const { id, pipeline } of this.pipelinesFor(source)) {
      const input = item;
      try {
        item = await watcher.callPipeline({ pipeline: id, source, item }, () => this.callProcessItem(pipeline, input));
      } catch (error) {
        await this.outcomes.itemFailed(error, id.name, source.item, source.response);
        return null;
      }
    }
    return item;
  }

  /**
   * Calls each pipeline's `flushItems`, and reports those that throw. Returns an error for the first of them, if any.
   */
  async flush(): Promise<Error | undefined> {
    let failure: Error | undefined;
    for (const pipeline of this.batchingPipelines) {
      const hookName = `${componentName(pipeline)}.flushItems`;
      try {
        await pipeline.flushItems!(this.crawler.spider);
      } catch (cause) {
        this.outcomes.reportError(cause, `${hookName} failed`);
        failure ??= new TscrapyError(`${hookName} has failed`, { cause });
      }
    }
    return failure;
  }

  private async callProcessItem(pipeline: ItemPipeline, item: Item): Promise<Item> {
    const result: unknown = await pipeline.processItem!(item, this.crawler.spider);
    if (typeof result !== 'object' || result === null || Array.isArray(result)) {
      throw new TscrapyError(`processItem returned ${describeValue(result)}. Return the item, or throw DropItem.`);
    }
    // A pipeline that returns a copy of an item must not make it lose its `defineItem` kind.
    return inheritDefinition(result as Item, item);
  }

  /**
   * Returns the pipelines that an item must go through. That is all of them, unless `missedBy` names one that still
   * exists.
   */
  private pipelinesFor({ missedBy, isInFeeds }: ItemInFlight): readonly ChainEntry[] {
    if (!missedBy) return this.pipelines;
    const sameNamed = this.pipelines.filter(({ id }) => id.name === missedBy.name);
    const failedEntry = sameNamed.find(({ id }) => id.index === missedBy.index) ?? sameNamed[0];
    if (!failedEntry) return this.pipelines;
    return isInFeeds ? [failedEntry] : this.pipelines.slice(failedEntry.id.index);
  }
}
