import { STATUS_CODES } from 'node:http';
import type { Browser, CDPSession, Page } from 'playwright-core';
import type { Settings } from '../../api/settings/settings.js';

/** A request that the browser has paused until tscrapy answers it. It is the DevTools event `Fetch.requestPaused`. */
export interface PausedRequest {
  readonly requestId: string;
  readonly frameId: string;
  readonly resourceType: string;
  readonly request: {
    readonly url: string;
    readonly method: string;
    readonly headers: Readonly<Record<string, string>>;
    readonly hasPostData?: boolean;
    readonly postDataEntries?: readonly { readonly bytes?: string }[];
  };
}

/**
 * A tab is reused only for pages that are equal in these fields, so that the browser's caches cannot leak between
 * cookie jars, user agents, or pages that may and may not reach private addresses.
 */
export interface TabIdentity {
  readonly jar: string;
  readonly publicOnly: boolean;
  readonly userAgent: string | undefined;
}

/** A tab is replaced after this many pages, because the memory of Chromium's renderer process only grows. */
const MAX_USES = 50;

/**
 * A browser tab in its own browser context, which is reused for one page after another. Every request of the page is
 * paused until tscrapy calls `fulfill` or `block`. The requests are intercepted through the DevTools protocol, because
 * Playwright's routes miss the hops of a redirect and switch CORS off.
 */
export class Tab {
  /** Receives the page's requests. While it is not set, they are blocked. */
  onRequest: ((paused: PausedRequest) => void) | undefined;
  /** Whether the tab or its browser has crashed or been closed. */
  isDead = false;
  private useCount = 0;
  /** The origins of the documents that were loaded since the last reset. Each may have stored data in the browser. */
  private readonly visitedOrigins = new Set<string>();

  private constructor(
    readonly identity: TabIdentity,
    readonly page: Page,
    readonly session: CDPSession,
    private readonly mainFrameId: string,
  ) {
    const markDead = (): void => {
      this.isDead = true;
    };
    page.on('crash', markDead);
    page.on('close', markDead);
    page.on('popup', (popup) => {
      // A new window has no network. If it cannot be closed now, the tab is not reused, and it closes with the context.
      popup.close().catch(() => {
        this.useCount = MAX_USES;
      });
    });
    session.on('Fetch.requestPaused', (paused) => {
      if (paused.resourceType === 'Document') this.visitedOrigins.add(new URL(paused.request.url).origin);
      if (this.onRequest) this.onRequest(paused);
      else void this.block(paused);
    });
  }

  /** Opens a blank tab in a new browser context, and starts to intercept its requests. */
  static async open(browser: Browser, identity: TabIdentity, settings: Settings): Promise<Tab> {
    const { width = 1280, height = 720 } = settings.get('BROWSER_VIEWPORT');
    const context = await browser.newContext({
      userAgent: identity.userAgent,
      viewport: { width, height },
      serviceWorkers: 'block',
      acceptDownloads: false,
    });
    // Playwright's timeouts are off, because `Rendering` has one time limit for all its steps.
    context.setDefaultTimeout(0);
    const page = await context.newPage();
    const session = await context.newCDPSession(page);
    const [{ frameTree }] = await Promise.all([
      session.send('Page.getFrameTree'),
      session.send('Page.enable'),
      session.send('Fetch.enable'),
    ]);
    return new Tab(identity, page, session, frameTree.frame.id);
  }

  /** Whether the request loads the tab's main document, and not a frame or a resource in it. */
  isNavigation({ resourceType, frameId }: PausedRequest): boolean {
    return resourceType === 'Document' && frameId === this.mainFrameId;
  }

  /** Answers a paused request with a response. Each of `headerLines` has the form "Name: value". */
  async fulfill({ requestId }: PausedRequest, status: number, headerLines: string[], body: Buffer): Promise<void> {
    const sent = this.session.send('Fetch.fulfillRequest', {
      requestId,
      responseCode: status,
      // Chromium refuses a status that it has no phrase for, unless it is given one.
      responsePhrase: STATUS_CODES[status] ?? 'Unknown',
      binaryResponseHeaders: Buffer.from(headerLines.join('\0'), 'latin1').toString('base64'),
      body: body.toString('base64'),
    });
    await sent.catch((error: Error) => {
      // This error only means that the page has cancelled the request meanwhile.
      if (!error.message.includes('Invalid InterceptionId')) throw error;
    });
  }

  /** Makes a paused request fail in the page. */
  async block({ requestId }: PausedRequest): Promise<void> {
    // This call fails only if the request or the tab is gone, and then nothing is left to block.
    await this.session.send('Fetch.failRequest', { requestId, errorReason: 'BlockedByClient' }).catch(() => {});
  }

  /**
   * Removes all traces of the last page, so that the tab can be reused. Returns `false` if the tab must be replaced
   * instead.
   */
  async reset(): Promise<boolean> {
    const { page, session, visitedOrigins } = this;
    this.useCount += 1;
    if (this.useCount >= MAX_USES) return false;
    // `window.name` and `sessionStorage` belong to the tab, and only a script in a frame of their origin can
    // clear them.
    const openOrigins = new Set(page.frames().map((frame) => URL.parse(frame.url())?.origin));
    const canClearAll = [...visitedOrigins].every((origin) => openOrigins.has(origin));
    if (!canClearAll) return false;
    // This listener runs after the page's own, so it also clears what those store.
    const clearOnLeave = `addEventListener('pagehide', () => { name = ''; sessionStorage.clear(); })`;
    await Promise.all(page.frames().map((frame) => frame.evaluate(clearOnLeave)));
    await page.goto('about:blank');
    await Promise.all([
      page.context().clearCookies(),
      session.send('Page.resetNavigationHistory'),
      ...[...visitedOrigins].map((origin) =>
        session.send('Storage.clearDataForOrigin', { origin, storageTypes: 'all' }),
      ),
    ]);
    visitedOrigins.clear();
    return true;
  }
}
