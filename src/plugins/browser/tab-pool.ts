import { isDeepStrictEqual } from 'node:util';
import type { Browser } from 'playwright-core';
import type { CrawlerContext } from '../../api/context.js';
import { unlessAborted } from '../../base/async/abortable.js';
import { Interrupted, toError } from '../../base/errors/errors.js';
import { gist } from './errors.js';
import { launch } from './launch.js';
import { Tab, type Identity } from './tab.js';

/** A tab that takes longer to be wiped is closed, and a browser that takes longer to close one is replaced. */
const WIPE_MS = 3000;
const ANSWER_MS = 20_000;
/** A browser that has worked gets this many tries in a row to start again. The first one gets a single try. */
const RELAUNCHES = 3;

/** The browser and its idle tabs. A browser that dies or hangs is replaced when a tab is next wanted. */
export class TabPool {
  private current: Promise<Browser> | undefined;
  private live: Browser | undefined;
  private idle: Tab[] = [];
  private lent = 0;
  private launchesLeft = 1;
  private closed = false;
  private readonly closings: Promise<void>[] = [];

  constructor(private readonly crawler: CrawlerContext) {}

  async take(identity: Identity): Promise<Tab> {
    const { settings } = this.crawler;
    this.idle = this.idle.filter((tab) => !tab.isDead);
    const at = this.idle.findIndex((tab) => isDeepStrictEqual(tab.identity, identity));
    const full = ++this.lent + this.idle.length > settings.get('BROWSER_MAX_PAGES');
    if (at >= 0) return this.idle.splice(at, 1)[0]!;
    try {
      if (full && this.idle.length > 0) await this.discard(this.idle.shift()!);
      const browser = await this.browser();
      const tab = await this.orReplace(browser, Tab.open(browser, identity, settings));
      this.crawler.stats.incValue('browser/tab_count');
      return tab;
    } catch (error) {
      this.lent -= 1;
      throw error;
    }
  }

  /** Keeps a tab that is `sound` for another page, and closes any other. It never rejects. */
  async giveBack(tab: Tab, sound: boolean): Promise<void> {
    // A page can hang or navigate while it is wiped, and then its tab is simply not used again.
    const wiped = sound && (await unlessAborted(tab.wipe(), AbortSignal.timeout(WIPE_MS)).catch(() => false));
    if (wiped) this.idle.push(tab);
    this.lent -= 1;
    if (!wiped) await this.discard(tab);
  }

  async close(): Promise<void> {
    this.closed = true;
    // A failed launch has been reported to the page that asked for it.
    const browser = await this.current?.catch(() => undefined);
    await Promise.all([browser?.close(), ...this.closings]);
  }

  private browser(): Promise<Browser> {
    if (this.closed) throw new Interrupted();
    return (this.current ??= this.start());
  }

  private async start(): Promise<Browser> {
    const { engine, logger, settings, stats } = this.crawler;
    try {
      const browser = await launch(settings);
      this.launchesLeft = RELAUNCHES;
      stats.incValue('browser/launch_count');
      logger.info(`Started Chromium ${browser.version()}.`);
      this.live = browser;
      return browser.on('disconnected', () => this.retire(browser, 'has crashed'));
    } catch (error) {
      this.current = undefined;
      if (--this.launchesLeft > 0) throw error;
      // No page can be rendered, and a stored crawl keeps its requests for a run that can.
      engine.fail(error);
      throw new Interrupted();
    }
  }

  private async discard(tab: Tab): Promise<void> {
    const context = tab.page.context();
    // A failure replaces the browser, which closes the tab too.
    await this.orReplace(context.browser()!, context.close()).catch(() => {});
  }

  /** What no page can hold up fails only in a browser that is past use. */
  private async orReplace<T>(browser: Browser, work: Promise<T>): Promise<T> {
    try {
      return await unlessAborted(work, AbortSignal.timeout(ANSWER_MS));
    } catch (thrown) {
      const error = toError(thrown);
      this.retire(browser, error.name === 'TimeoutError' ? 'does not answer' : `has failed (${gist(error)})`);
      throw error;
    }
  }

  private retire(browser: Browser, what: string): void {
    if (this.closed || this.live !== browser) return;
    const { logger, stats } = this.crawler;
    this.live = undefined;
    this.current = undefined;
    this.idle = [];
    stats.incValue('browser/crash_count');
    logger.warn(`Chromium ${what}, and will be replaced.`);
    // Playwright kills one that does not close.
    this.closings.push(browser.close().catch((error: Error) => logger.warn(`Chromium did not close: ${gist(error)}.`)));
  }
}
