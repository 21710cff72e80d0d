import { componentName, type ItemPipeline } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import type { Response } from '../http/response.js';
import { keepKind } from '../items/define-item.js';
import type { Item } from '../items/item.js';
import type { Outcomes } from '../stats/outcomes.js';

/** Names a pipeline in a way that a later run can still use when the list of pipelines has changed. */
export interface PipelineId {
  readonly name: string;
  readonly index: number;
}

/** An item on its way from the spider to the feeds. */
export interface ItemInFlight {
  readonly item: Item;
  readonly response: Response | null;
  /** Its place among the items of its page. */
  readonly position: number;
  /** An earlier run has written it to the feeds. */
  readonly isInFeeds: boolean;
  /** For an item from a dead letter: the pipeline that missed it. If the item is in the feeds, no other gets it. */
  readonly missedBy?: PipelineId;
}

/** One call of a pipeline's `processItem`. */
export interface PipelineCall {
  readonly pipeline: PipelineId;
  readonly source: ItemInFlight;
  /** The item as this pipeline gets it. */
  readonly item: Item;
}

/** Surrounds each call of a pipeline, so that a failure can be kept for a retry. */
export interface PipelineWatcher {
  /** Runs `process`, and returns or throws what it does. */
  callPipeline(call: PipelineCall, process: () => Promise<Item>): Promise<Item>;
}

/** Passes an item through the pipelines, in order. */
export class PipelineChain {
  private readonly pipelines: readonly { id: PipelineId; pipeline: ItemPipeline }[];
  private readonly batching: readonly ItemPipeline[];

  constructor(
    private readonly crawler: CrawlerContext,
    pipelines: readonly ItemPipeline[],
    private readonly outcomes: Outcomes,
  ) {
    this.pipelines = pipelines
      .filter((pipeline) => 'processItem' in pipeline)
      .map((pipeline, index) => ({ id: { name: componentName(pipeline), index }, pipeline }));
    this.batching = pipelines.filter((pipeline) => 'flushItems' in pipeline);
  }

  get isEmpty(): boolean {
    return this.pipelines.length === 0;
  }

  get canFlush(): boolean {
    return this.batching.length > 0;
  }

  /** Returns `null` for an item that was dropped or made a pipeline throw, and reports that. */
  async process(source: ItemInFlight, watcher: PipelineWatcher): Promise<Item | null> {
    let { item } = source;
    for (const { id, pipeline } of this.pipelinesFor(source)) {
      const given = item;
      try {
        item = await watcher.callPipeline({ pipeline: id, source, item }, () => this.call(pipeline, given));
      } catch (error) {
        await this.outcomes.itemFailed(error, id.name, source.item, source.response);
        return null;
      }
    }
    return item;
  }

  /** Calls each pipeline's `flushItems`. Returns the error of one that has thrown, after reporting it. */
  async flush(): Promise<Error | undefined> {
    let failure: Error | undefined;
    for (const pipeline of this.batching) {
      const hook = `${componentName(pipeline)}.flushItems`;
      try {
        await pipeline.flushItems!(this.crawler.spider);
      } catch (cause) {
        this.outcomes.threw(cause, `${hook} failed`);
        failure ??= new TscrapyError(`${hook} has failed`, { cause });
      }
    }
    return failure;
  }

  private async call(pipeline: ItemPipeline, item: Item): Promise<Item> {
    const result: unknown = await pipeline.processItem!(item, this.crawler.spider);
    if (typeof result !== 'object' || result === null || Array.isArray(result)) {
      throw new TscrapyError(`processItem returned ${describeValue(result)}. Return the item, or throw DropItem.`);
    }
    return keepKind(result as Item, item);
  }

  /** If the pipeline that missed an item is gone or renamed, the item passes them all. */
  private pipelinesFor({ missedBy, isInFeeds }: ItemInFlight): PipelineChain['pipelines'] {
    if (!missedBy) return this.pipelines;
    const namesakes = this.pipelines.filter(({ id }) => id.name === missedBy.name);
    const first = namesakes.find(({ id }) => id.index === missedBy.index) ?? namesakes[0];
    if (!first) return this.pipelines;
    return isInFeeds ? [first] : this.pipelines.slice(first.id.index);
  }
}
