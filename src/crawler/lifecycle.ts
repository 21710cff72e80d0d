import { componentName, type Component } from '../api/components.js';
import { unlessAborted } from '../base/async/abortable.js';
import { CloseSpider, Interrupted, toError, TscrapyError } from '../base/errors/errors.js';
import type { Spider } from '../spiders/spider.js';
import type { Outcomes } from '../stats/outcomes.js';
import type { Components } from './assembly.js';

/** Opens the components and the spider, and closes just those that opened. */
export class Lifecycle {
  private readonly opened: Component[] = [];
  private spiderOpened = false;

  constructor(
    private readonly spider: Spider,
    private readonly components: Components,
    private readonly outcomes: Outcomes,
    /** A supervisor has components, and leaves the spider to its workers. */
    private readonly runsSpider: boolean,
  ) {}

  /** The spider comes last, so that its `opened` can already download. */
  async open(): Promise<void> {
    const { spider } = this;
    const { dupeFilter, extensions, downloaderMiddlewares, spiderMiddlewares, pipelines } = this.components;
    // One instance may be listed as several kinds.
    for (const component of new Set<Component>([
      ...(dupeFilter ? [dupeFilter] : []),
      ...extensions,
      ...downloaderMiddlewares,
      ...spiderMiddlewares,
      ...pipelines,
    ])) {
      await this.start(`${componentName(component)}.openSpider`, () => component.openSpider?.(spider));
      this.opened.push(component);
    }
    if (!this.runsSpider) return;
    await this.start(`opened() of spider "${spider.name}"`, () => spider.opened());
    this.spiderOpened = true;
    if (!spider.crawler.engine.signal.aborted) await spider.compileSpider();
  }

  /** The pipelines close before the spider, which can so count on its items being stored, and can still download. */
  async close(reason: string): Promise<void> {
    const { spider } = this;
    const closeAll = async (components: Component[]): Promise<void> => {
      for (const component of components.reverse()) {
        await this.stop(`${componentName(component)}.closeSpider`, () => component.closeSpider?.(spider));
      }
    };
    const isPipeline = (component: Component): boolean => this.components.pipelines.includes(component);
    await closeAll(this.opened.filter(isPipeline));
    if (this.spiderOpened) await this.stop(`closed() of spider "${spider.name}"`, () => spider.closed(reason));
    await closeAll(this.opened.filter((component) => !isPipeline(component)));
  }

  private async start(hook: string, call: () => unknown): Promise<void> {
    try {
      // A hook may wait for ever, say on a database, and an abort must not.
      const { signal } = this.spider.crawler.engine;
      await unlessAborted(Promise.resolve(call()), signal);
    } catch (cause) {
      if (cause instanceof CloseSpider) this.spider.crawler.engine.close(cause.reason);
      else if (!(cause instanceof Interrupted)) {
        throw new TscrapyError(`${hook} failed: ${toError(cause).message}`, { cause });
      }
    }
  }

  private async stop(hook: string, call: () => unknown): Promise<void> {
    try {
      await call();
    } catch (error) {
      if (error instanceof Interrupted) {
        this.spider.logger.warn(`${hook} was cut short: an aborted crawl downloads nothing.`);
      } else this.outcomes.threw(error, `${hook} failed`);
    }
  }
}
