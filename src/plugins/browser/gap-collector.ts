import type { Request as BrowserRequest, WebSocket } from 'playwright-core';
import { redact } from '../../http/url/url.js';
import { gist } from './errors.js';
import type { RenderGap } from './meta.js';
import type { Tab } from './tab.js';

const MOST_GAPS = 100;
/** We refused it, and have said why, or the page withdrew it. */
const ACCOUNTED_FOR = /ERR_BLOCKED_BY_CLIENT|ERR_ABORTED/;

/** Gathers the reasons why one page may be incomplete, until it is closed. */
export class Gaps {
  readonly all: RenderGap[] = [];

  constructor(
    private readonly tab: Tab,
    private readonly skip: readonly string[],
  ) {
    tab.page.on('websocket', this.onSocket).on('pageerror', this.onError).on('requestfailed', this.onFailure);
    tab.session.on('Page.windowOpen', this.onWindow);
  }

  note(url: string, problem: string, outage = false): void {
    const gap = { url: redact(url), problem, ...(outage && { outage }) };
    const isKnown = this.all.some((other) => other.url === gap.url && other.problem === problem);
    if (!isKnown && this.all.length < MOST_GAPS) this.all.push(gap);
  }

  close(): void {
    this.tab.page.off('websocket', this.onSocket).off('pageerror', this.onError).off('requestfailed', this.onFailure);
    this.tab.session.off('Page.windowOpen', this.onWindow);
  }

  private readonly onSocket = (socket: WebSocket): void => this.note(socket.url(), 'WebSockets are not opened');

  private readonly onWindow = ({ url }: { url: string }): void => this.note(url, 'new windows are not opened');

  private readonly onError = (error: Error): void =>
    this.note(this.tab.page.url(), `a script threw "${gist(error).slice(0, 200)}"`);

  /** The browser has rules of its own, such as CORS and the ban on mixed content. */
  private readonly onFailure = (request: BrowserRequest): void => {
    const reason = request.failure()?.errorText ?? '';
    const isKnown = ACCOUNTED_FOR.test(reason) || this.all.some(({ url }) => url === request.url());
    if (!isKnown && !this.skip.includes(request.resourceType())) {
      this.note(request.url(), `the browser refused it (${reason})`);
    }
  };
}
