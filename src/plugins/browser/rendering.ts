import { setMaxListeners } from 'node:events';
import type { CrawlerContext } from '../../api/context.js';
import type { RenderAction, RenderOptions } from '../../api/settings/browser-settings.js';
import { sleep, unlessAborted } from '../../base/async/abortable.js';
import { Interrupted, toError, TscrapyError } from '../../base/errors/errors.js';
import { DownloadError } from '../../http/errors.js';
import { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { describeAction, perform } from './actions.js';
import { crashOf, gist } from './errors.js';
import { PageClock } from './page-clock.js';
import { htmlType } from './page-request-factory.js';
import type { Resources } from './resource-loader.js';
import type { Tab } from './tab.js';
import { Traffic } from './request-interceptor.js';

const POLL_MS = 20;
const NAVIGATING = /is navigating|context was destroyed|interrupted by another navigation/;

/** One page, from its downloaded HTML to what its scripts and the request's actions make of it. */
export class Rendering {
  private readonly ending = new AbortController();
  private readonly traffic: Traffic;
  private readonly clock: PageClock;
  private readonly evaluated: unknown[] = [];
  /** What it is at, for a message. */
  private step = 'loading the page';

  constructor(
    private readonly crawler: CrawlerContext,
    resources: Resources,
    private readonly tab: Tab,
    private readonly job: { request: Request; response: Response; options: RenderOptions },
  ) {
    const { request, response, options } = job;
    const skip = options.skip ?? crawler.settings.get('BROWSER_SKIP');
    // An action may submit a form, whose answer redirects.
    const mostNavigations = crawler.settings.get('REDIRECT_MAX_TIMES') + 2 * (options.actions?.length ?? 0);
    setMaxListeners(0, this.ending.signal);
    this.traffic = new Traffic(crawler, resources, tab, {
      request,
      response,
      skip,
      mostNavigations,
      ending: this.ending,
    });
    this.clock = new PageClock(
      () => this.traffic.isHeldUp,
      () => this.check(),
    );
  }

  async run(): Promise<Response> {
    const { tab, ending } = this;
    try {
      return await unlessAborted(this.steps(), ending.signal);
    } catch (thrown) {
      const error = toError(thrown);
      if (error instanceof TscrapyError) throw error;
      // A call to a dying browser can fail before the news of its death comes.
      if (tab.isDead || /(?:Target|Page) crashed|has been closed/.test(error.message)) throw crashOf(this.job.request);
      throw new DownloadError(this.job.request, `${this.step}: ${gist(error)}`, { code: 'RENDER_FAILED' });
    } finally {
      this.clock.stop();
      this.traffic.close();
      // No middleware retries or counts a request that ends with this.
      ending.abort(new Interrupted());
    }
  }

  private async steps(): Promise<Response> {
    const { response, options } = this.job;
    const { actions = [], waitFor, screenshot } = options;
    const { page } = this.tab;
    await page
      .goto(response.address.bare + new URL(response.url).hash, { waitUntil: 'commit' })
      .catch(unlessNavigating);
    // Until its scripts have come, a page's buttons do nothing.
    if (actions.length > 0) await this.quiet();
    for (const [index, action] of actions.entries()) await this.act(action, `actions[${index}], `);
    await (waitFor === undefined ? this.settle() : this.act({ waitFor }));
    this.step = 'reading the page';
    const rendered = await this.read();
    this.step = 'taking the screenshot';
    const picture = screenshot && (await page.screenshot({ fullPage: true, ...(screenshot !== true && screenshot) }));
    await this.traffic.syncCookies();
    this.ending.signal.throwIfAborted();
    this.record(picture || undefined);
    return rendered;
  }

  private async act(action: RenderAction, place = ''): Promise<void> {
    const { evaluated, ending, tab } = this;
    this.step = place + describeAction(action);
    await perform(action, { page: tab.page, signal: ending.signal, evaluated, quiet: () => this.quiet() });
  }

  /** Gives `false` if the page is still asking after `BROWSER_QUIET_TIMEOUT`. */
  private async quiet(): Promise<boolean> {
    const { clock, crawler, traffic } = this;
    const giveUpAt = clock.own + (crawler.settings.get('BROWSER_QUIET_TIMEOUT') || Infinity);
    const ms = crawler.settings.get('BROWSER_QUIET_TIME') * 1000;
    let busyAt = performance.now();
    while (clock.own < giveUpAt) {
      const askedAt = performance.now();
      // A page whose scripts are running answers late, and may be about to ask for more.
      const state = await this.tab.page.evaluate('document.readyState').catch(unlessNavigating);
      if (state !== 'complete' || traffic.open.size > 0 || performance.now() - askedAt > ms + POLL_MS) {
        busyAt = performance.now();
      } else if (askedAt - Math.max(busyAt, traffic.lastAnswerAt) >= ms) return true;
      await sleep(Math.max(POLL_MS, ms / 4), this.ending.signal);
    }
    return false;
  }

  private async settle(): Promise<void> {
    const { tab, traffic } = this;
    this.step = "waiting for the page's requests to end";
    if (await this.quiet()) return;
    const urls = traffic.open.size > 0 ? [...traffic.open].map(({ request }) => request.url) : [tab.page.url()];
    for (const url of urls) {
      traffic.gaps.note(url, 'it was still busy after BROWSER_QUIET_TIMEOUT. Say with waitFor when the page is ready');
    }
  }

  /** A page that is on its way to another is read once it has arrived. */
  private async read(): Promise<Response> {
    const { tab, traffic } = this;
    for (; ; await sleep(POLL_MS, this.ending.signal)) {
      const { document } = traffic;
      if (traffic.isNavigating) continue;
      await tab.page.waitForLoadState('domcontentloaded');
      const html = await tab.page.content().catch(unlessNavigating);
      if (html !== undefined && document === traffic.document && !traffic.isNavigating) {
        return this.responseOf(document, html);
      }
    }
  }

  private responseOf(document: Response, html: string): Response {
    const { request } = this.job;
    const url = this.tab.page.url();
    if (!/^https?:/.test(url)) {
      throw new DownloadError(request, `it left the web, for ${url.slice(0, 100)}`, { code: 'RENDER_FAILED' });
    }
    if (document.type !== 'html' || document.body.length === 0) return document.replace({ request });
    const headers = new Headers(document.headers);
    headers.delete('Content-Length');
    headers.set('Content-Type', htmlType(document, 'utf-8'));
    return document.replace({ url, headers, body: html, request });
  }

  private record(screenshot: Buffer | undefined): void {
    const { meta } = this.job.request;
    const { earlier, gaps, requests } = this.traffic;
    meta.renderGaps = [...gaps.all];
    if (screenshot) meta.screenshot = screenshot;
    if (this.evaluated.length > 0) meta.evaluated = this.evaluated;
    if (requests.isPublicOnly) meta.publicOnly = true;
    if (earlier.length === 0) return;
    const reasons = earlier.map(({ status }) => (status >= 300 && status < 400 ? status : 'navigation'));
    meta.redirectUrls = [...(meta.redirectUrls ?? []), ...earlier.map(({ url }) => url)];
    meta.redirectReasons = [...(meta.redirectReasons ?? []), ...reasons];
  }

  private check(): void {
    const { engine, settings } = this.crawler;
    const { options, request } = this.job;
    if (engine.signal.aborted) return this.ending.abort(new Interrupted());
    if (this.tab.isDead) return this.ending.abort(crashOf(request));
    const { timeout } = options;
    const { downloadTimeout } = request.meta;
    const limits = [
      ['render.timeout', timeout, this.clock.own],
      ['BROWSER_TIMEOUT', timeout ?? settings.get('BROWSER_TIMEOUT'), this.clock.own],
      ['meta.downloadTimeout', downloadTimeout, this.clock.total],
      ['DOWNLOAD_TIMEOUT', downloadTimeout ?? settings.get('DOWNLOAD_TIMEOUT'), this.clock.total],
    ] as const;
    const [name, seconds] = limits.find(([, most, used]) => most && used > most) ?? [];
    if (!name) return;
    const [gap] = this.traffic.gaps.all;
    const hint = gap ? `. The cause may be ${gap.url}: ${gap.problem}` : '';
    const problem = `rendering it took longer than ${name} (${seconds} s), at ${this.step}${hint}`;
    this.ending.abort(new DownloadError(request, problem, { code: 'TIMEOUT', transient: true }));
  }
}

function unlessNavigating(error: Error): undefined {
  if (!NAVIGATING.test(error.message)) throw error;
}
