import { isDeepStrictEqual } from 'node:util';
import type { Browser } from 'playwright-core';
import type { CrawlerContext } from '../../api/context.js';
import { unlessAborted } from '../../base/async/abortable.js';
import { Interrupted, toError } from '../../base/errors/errors.js';
import { summarizeError } from './errors.js';
import { launchBrowser } from './launch.js';
import { Tab, type TabIdentity } from './tab.js';

/** A tab that takes longer than this to reset is closed. */
const RESET_TIMEOUT_MS = 3000;
/** A browser that takes longer than this to open or close a tab is replaced. */
const TAB_OPERATION_TIMEOUT_MS = 20_000;
/**
 * Once a browser has started, launching a replacement is tried this many times in a row. The first launch gets one try.
 */
const MAX_RELAUNCH_TRIES = 3;

/**
 * Owns the browser, and lends out its tabs for reuse. The browser is launched when the first tab is needed. If it
 * crashes or hangs, a new one is launched when the next tab is needed.
 *
 * A tab's identity is its cookie jar, its user agent and whether it may reach private addresses. A tab is reused only
 * for pages with the same identity. `Renderer` limits how many tabs are lent at once.
 */
export class TabPool {
  /** The launch that is under way or has succeeded. */
  private browserPromise: Promise<Browser> | undefined;
  /** The running browser. */
  private runningBrowser: Browser | undefined;
  private idleTabs: Tab[] = [];
  private lentCount = 0;
  private launchTriesLeft = 1;
  private isClosed = false;
  /** The closing of each browser that was replaced, which `close` waits for. */
  private readonly closings: Promise<void>[] = [];

  constructor(private readonly crawler: CrawlerContext) {}

  /** Returns an idle tab with this identity, or opens a new one. The caller must pass it to `release` afterwards. */
  async acquire(identity: TabIdentity): Promise<Tab> {
    const { settings } = this.crawler;
    this.idleTabs = this.idleTabs.filter((tab) => !tab.isDead);
    const matchIndex = this.idleTabs.findIndex((tab) => isDeepStrictEqual(tab.identity, identity));
    this.lentCount += 1;
    if (matchIndex >= 0) return this.idleTabs.splice(matchIndex, 1)[0]!;
    const isFull = this.lentCount + this.idleTabs.length > settings.get('BROWSER_MAX_PAGES');
    try {
      // An idle tab of another identity makes way for the new one.
      if (isFull && this.idleTabs.length > 0) await this.discard(this.idleTabs.shift()!);
      const browser = await this.getBrowser();
      const tab = await this.replaceBrowserOnFailure(browser, Tab.open(browser, identity, settings));
      this.crawler.stats.incValue('browser/tab_count');
      return tab;
    } catch (error) {
      this.lentCount -= 1;
      throw error;
    }
  }

  /** Takes a tab back. It is reset and kept if `isReusable`, and closed otherwise. This method never rejects. */
  async release(tab: Tab, isReusable: boolean): Promise<void> {
    // A page can hang or navigate during the reset, and its tab is then simply not used again.
    const isReset =
      isReusable && (await unlessAborted(tab.reset(), AbortSignal.timeout(RESET_TIMEOUT_MS)).catch(() => false));
    if (isReset) this.idleTabs.push(tab);
    this.lentCount -= 1;
    if (!isReset) await this.discard(tab);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    // If the launch has failed, its error was already reported to the page that needed the browser.
    const browser = await this.browserPromise?.catch(() => undefined);
    await Promise.all([browser?.close(), ...this.closings]);
  }

  private getBrowser(): Promise<Browser> {
    if (this.isClosed) throw new Interrupted();
    this.browserPromise ??= this.startBrowser();
    return this.browserPromise;
  }

  private async startBrowser(): Promise<Browser> {
    const { engine, logger, settings, stats } = this.crawler;
    try {
      const browser = await launchBrowser(settings);
      this.launchTriesLeft = MAX_RELAUNCH_TRIES;
      stats.incValue('browser/launch_count');
      logger.info(`Started Chromium ${browser.version()}.`);
      this.runningBrowser = browser;
      browser.on('disconnected', () => this.retire(browser, 'has crashed'));
      return browser;
    } catch (error) {
      this.browserPromise = undefined;
      this.launchTriesLeft -= 1;
      if (this.launchTriesLeft > 0) throw error;
      // No page can be rendered, so the crawl stops. A crawl under JOBDIR or in Redis keeps its requests for a later
      // run.
      engine.fail(error);
      // `Interrupted` ends the page's request without counting it as failed.
      throw new Interrupted();
    }
  }

  private async discard(tab: Tab): Promise<void> {
    const context = tab.page.context();
    // If this fails, the browser is replaced, which closes the tab too.
    await this.replaceBrowserOnFailure(context.browser()!, context.close()).catch(() => {});
  }

  /**
   * Waits for an operation that no page can delay. If it fails or times out, the browser itself is broken and is
   * replaced.
   */
  private async replaceBrowserOnFailure<T>(browser: Browser, operation: Promise<T>): Promise<T> {
    try {
      return await unlessAborted(operation, AbortSignal.timeout(TAB_OPERATION_TIMEOUT_MS));
    } catch (thrown) {
      const error = toError(thrown);
      this.retire(browser, error.name === 'TimeoutError' ? 'does not answer' : `has failed (${summarizeError(error)})`);
      throw error;
    }
  }

  /**
   * Closes a broken browser, so that the next tab launches a new one. `problem` completes the sentence "Chromium …".
   */
  private retire(browser: Browser, problem: string): void {
    if (this.isClosed || this.runningBrowser !== browser) return;
    const { logger, stats } = this.crawler;
    this.runningBrowser = undefined;
    this.browserPromise = undefined;
    this.idleTabs = [];
    stats.incValue('browser/crash_count');
    logger.warn(`Chromium ${problem}, and will be replaced.`);
    // Playwright kills a browser that does not close.
    this.closings.push(
      browser.close().catch((error: Error) => logger.warn(`Chromium did not close: ${summarizeError(error)}.`)),
    );
  }
}
