import type { Request as BrowserRequest, WebSocket } from 'playwright-core';
import { redact } from '../../http/url/url.js';
import { summarizeError } from './errors.js';
import type { RenderGap } from './meta.js';
import type { Tab } from './tab.js';

const MAX_GAPS = 100;
const MAX_SCRIPT_ERROR_LENGTH = 200;
/**
 * Chromium's errors that need no gap: tscrapy has blocked the request and recorded why, or the page has cancelled it.
 */
const EXPECTED_ERRORS = /ERR_BLOCKED_BY_CLIENT|ERR_ABORTED/;

/**
 * Collects the gaps of one rendered page, which are the reasons why it may be incomplete, such as a failed request or a
 * script error. It listens to the tab until `close` is called.
 */
export class GapCollector {
  readonly all: RenderGap[] = [];

  constructor(
    private readonly tab: Tab,
    /** The resource types that are deliberately not loaded, so that their failures are no gaps. */
    private readonly skippedTypes: readonly string[],
  ) {
    tab.page
      .on('websocket', this.onWebSocket)
      .on('pageerror', this.onScriptError)
      .on('requestfailed', this.onRequestFailed);
    tab.session.on('Page.windowOpen', this.onWindowOpen);
  }

  /**
   * Records a gap, unless it is a duplicate or the list is full. `problem` is a clause, which messages put after `url`.
   * `outage` marks a temporary failure of the page's own site.
   */
  add(url: string, problem: string, outage = false): void {
    const gap = { url: redact(url), problem, ...(outage && { outage }) };
    const isKnown = this.all.some((other) => other.url === gap.url && other.problem === problem);
    if (!isKnown && this.all.length < MAX_GAPS) this.all.push(gap);
  }

  close(): void {
    this.tab.page
      .off('websocket', this.onWebSocket)
      .off('pageerror', this.onScriptError)
      .off('requestfailed', this.onRequestFailed);
    this.tab.session.off('Page.windowOpen', this.onWindowOpen);
  }

  private readonly onWebSocket = (socket: WebSocket): void => this.add(socket.url(), 'WebSockets are not opened');

  private readonly onWindowOpen = ({ url }: { url: string }): void => this.add(url, 'new windows are not opened');

  private readonly onScriptError = (error: Error): void =>
    this.add(this.tab.page.url(), `a script threw "${summarizeError(error).slice(0, MAX_SCRIPT_ERROR_LENGTH)}"`);

  /** Records a request that the browser has refused by its own rules, such as CORS or the ban on mixed content. */
  private readonly onRequestFailed = (request: BrowserRequest): void => {
    const reason = request.failure()?.errorText ?? '';
    const isKnown = EXPECTED_ERRORS.test(reason) || this.all.some(({ url }) => url === request.url());
    if (!isKnown && !this.skippedTypes.includes(request.resourceType())) {
      this.add(request.url(), `the browser refused it (${reason})`);
    }
  };
}
