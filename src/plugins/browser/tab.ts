import { STATUS_CODES } from 'node:http';
import type { Browser, CDPSession, Page } from 'playwright-core';
import type { Settings } from '../../api/settings/settings.js';

/** A request that the browser waits with, as the DevTools protocol tells of it. */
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

/** A tab serves only pages that are alike in these, so that what the browser caches passes to no other kind. */
export interface Identity {
  readonly jar: string;
  readonly publicOnly: boolean;
  readonly userAgent: string | undefined;
}

/** A renderer's memory only grows. */
const MOST_USES = 50;

/**
 * A page in a browser context of its own, whose every request waits for an answer from us. It takes them from the
 * DevTools protocol, since Playwright's routes miss the hops of a redirect and switch CORS off.
 */
export class Tab {
  /** Gets the page's requests. While there is none, they fail. */
  onRequest: ((paused: PausedRequest) => void) | undefined;
  /** The tab or its browser has crashed or closed. */
  isDead = false;
  private uses = 0;
  private readonly origins = new Set<string>();

  private constructor(
    readonly identity: Identity,
    readonly page: Page,
    readonly session: CDPSession,
    private readonly mainFrameId: string,
  ) {
    page.on('crash', () => (this.isDead = true)).on('close', () => (this.isDead = true));
    // A new window has no network. One that cannot be closed now goes with its context.
    page.on('popup', (popup) => void popup.close().catch(() => (this.uses = MOST_USES)));
    session.on('Fetch.requestPaused', (paused) => {
      if (paused.resourceType === 'Document') this.origins.add(new URL(paused.request.url).origin);
      if (this.onRequest) this.onRequest(paused);
      else void this.refuse(paused);
    });
  }

  static async open(browser: Browser, identity: Identity, settings: Settings): Promise<Tab> {
    const { width = 1280, height = 720 } = settings.get('BROWSER_VIEWPORT');
    const context = await browser.newContext({
      userAgent: identity.userAgent,
      viewport: { width, height },
      serviceWorkers: 'block',
      acceptDownloads: false,
    });
    // A rendering has one limit for all its steps.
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

  /** Whether the request is for the page itself, and not for something in it. */
  isNavigation({ resourceType, frameId }: PausedRequest): boolean {
    return resourceType === 'Document' && frameId === this.mainFrameId;
  }

  async answer({ requestId }: PausedRequest, status: number, headerLines: string[], body: Buffer): Promise<void> {
    const sent = this.session.send('Fetch.fulfillRequest', {
      requestId,
      responseCode: status,
      // Chromium refuses a status that it has no phrase for.
      responsePhrase: STATUS_CODES[status] ?? 'Unknown',
      binaryResponseHeaders: Buffer.from(headerLines.join('\0'), 'latin1').toString('base64'),
      body: body.toString('base64'),
    });
    await sent.catch((error: Error) => {
      // The page may have withdrawn the request meanwhile.
      if (!error.message.includes('Invalid InterceptionId')) throw error;
    });
  }

  async refuse({ requestId }: PausedRequest): Promise<void> {
    // It can fail only for a request or a tab that is gone, and so needs no refusing.
    await this.session.send('Fetch.failRequest', { requestId, errorReason: 'BlockedByClient' }).catch(() => {});
  }

  /** Forgets the last page. Gives `false` for a tab that is better replaced. */
  async wipe(): Promise<boolean> {
    const { page, session, origins } = this;
    if (++this.uses >= MOST_USES) return false;
    // These two belong to the tab, and only a script can reach them. The listener runs after the page's own.
    const forget = `addEventListener('pagehide', () => { name = ''; sessionStorage.clear(); })`;
    const reached = new Set(page.frames().map((frame) => URL.parse(frame.url())?.origin));
    if ([...origins].some((origin) => !reached.has(origin))) return false;
    await Promise.all(page.frames().map((frame) => frame.evaluate(forget)));
    await page.goto('about:blank');
    await Promise.all([
      page.context().clearCookies(),
      session.send('Page.resetNavigationHistory'),
      ...[...origins].map((origin) => session.send('Storage.clearDataForOrigin', { origin, storageTypes: 'all' })),
    ]);
    origins.clear();
    return true;
  }
}
