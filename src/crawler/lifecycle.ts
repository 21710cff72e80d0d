import { componentName, type Component } from '../api/components.js';
import { unlessAborted } from '../base/async/abortable.js';
import { CloseSpider, Interrupted, toError, TscrapyError } from '../base/errors/errors.js';
import type { Spider } from '../spiders/spider.js';
import type { OutcomeReporter } from '../stats/outcome-reporter.js';
import type { Components } from './assembly.js';

/** Calls the opening hooks of the components and the spider, and later the closing hooks of those that did open. */
export class Lifecycle {
  private readonly openedComponents: Component[] = [];
  private hasSpiderOpened = false;

  constructor(
    private readonly spider: Spider,
    private readonly components: Components,
    private readonly outcomes: OutcomeReporter,
    /** This is false in the supervisor of `--workers`, which has extensions but leaves the spider to its workers. */
    private readonly runsSpider: boolean,
  ) {}

  /** Opens the components, and then the spider, so that the spider's `opened` can already download. */
  async open(): Promise<void> {
    const { spider } = this;
    for (const component of this.allComponents()) {
      await this.runOpeningHook(`${componentName(component)}.openSpider`, () => component.openSpider?.(spider));
      this.openedComponents.push(component);
    }
    if (!this.runsSpider) return;
    await this.runOpeningHook(`opened() of spider "${spider.name}"`, () => spider.opened());
    this.hasSpiderOpened = true;
    // A base class such as `CrawlSpider` checks and compiles its subclass's fields here, which `opened` may have set.
    if (!spider.crawler.engine.signal.aborted) await spider.compileSpider();
  }

  /**
   * Closes the pipelines, then the spider, and then the other components. So in its `closed`, the spider can rely on
   * its items being stored, and can still download.
   */
  async close(reason: string): Promise<void> {
    const { spider } = this;
    const isPipeline = (component: Component): boolean => this.components.pipelines.includes(component);
    await this.closeComponents(this.openedComponents.filter(isPipeline));
    if (this.hasSpiderOpened) {
      await this.runClosingHook(`closed() of spider "${spider.name}"`, () => spider.closed(reason));
    }
    await this.closeComponents(this.openedComponents.filter((component) => !isPipeline(component)));
  }

  /** Returns a set, since one instance may be listed as several kinds of component and must open only once. */
  private allComponents(): Set<Component> {
    const { dupeFilter, extensions, downloaderMiddlewares, spiderMiddlewares, pipelines } = this.components;
    const dupeFilters = dupeFilter ? [dupeFilter] : [];
    return new Set([...dupeFilters, ...extensions, ...downloaderMiddlewares, ...spiderMiddlewares, ...pipelines]);
  }

  private async closeComponents(components: readonly Component[]): Promise<void> {
    for (const component of components.toReversed()) {
      await this.runClosingHook(`${componentName(component)}.closeSpider`, () => component.closeSpider?.(this.spider));
    }
  }

  /** An error in an opening hook keeps the crawl from starting. */
  private async runOpeningHook(hookName: string, call: () => unknown): Promise<void> {
    const { engine } = this.spider.crawler;
    try {
      // A hook may wait for ever, say on a database, and an aborted crawl must not wait with it.
      await unlessAborted(Promise.resolve(call()), engine.signal);
    } catch (cause) {
      // The crawl was aborted. `CloseSpider` is no failure either, and only closes the crawl.
      if (cause instanceof Interrupted) return;
      if (cause instanceof CloseSpider) engine.close(cause.reason);
      else throw new TscrapyError(`${hookName} failed: ${toError(cause).message}`, { cause });
    }
  }

  /** An error in a closing hook is reported, and the other hooks still run. */
  private async runClosingHook(hookName: string, call: () => unknown): Promise<void> {
    try {
      await call();
    } catch (error) {
      if (error instanceof Interrupted) {
        this.spider.logger.warn(`${hookName} was cut short: an aborted crawl downloads nothing.`);
      } else {
        this.outcomes.reportError(error, `${hookName} failed`);
      }
    }
  }
}
