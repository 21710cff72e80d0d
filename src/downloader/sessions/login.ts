import type { CrawlerContext } from '../../api/context.js';
import type { Session } from '../../api/session.js';
import { unlessAborted } from '../../base/async/abortable.js';
import { MAX_TIMER_MS } from '../../base/async/notifier.js';
import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { sessionJarName } from '../../http/cookies/session-jars.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

/**
 * One call of `spider.openSession`. The call may take as long as its downloads do, since those have their own limits
 * and may have to wait for their host. Apart from them, it may be busy for `DOWNLOAD_TIMEOUT` at a stretch.
 */
export class Login {
  private readonly timeout = new AbortController();
  private idleTimer: NodeJS.Timeout | undefined;
  private activeDownloads = 0;
  private isOver = false;
  /** Whether a public address has answered, after which the login may not go on to a private one. */
  private isPublicOnly = false;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly id: string,
    private readonly index: number,
  ) {}

  /** Runs the spider's hook. Rejects if the hook throws or hangs, or if the crawl is aborted. */
  async run(): Promise<void> {
    const { cookies, engine, spider } = this.crawler;
    const session: Session = {
      id: this.id,
      index: this.index,
      cookies: cookies.jar(sessionJarName(this.id)),
      download: (request) => this.download(request),
    };
    this.restartIdleTimer();
    try {
      const opening = Promise.resolve(spider.openSession!(session));
      const result = await unlessAborted(unlessAborted(opening, this.timeout.signal), engine.signal);
      checkResult(result);
    } finally {
      this.isOver = true;
      clearTimeout(this.idleTimer);
    }
  }

  private async download(request: Request): Promise<Response> {
    if (!(request instanceof Request)) {
      throw new TscrapyError(`session.download takes a Request of tscrapy's, not ${describeValue(request)}.`);
    }
    const meta = {
      // A login is often on another domain than the pages.
      allowOffsite: true,
      ...request.meta,
      session: this.index,
      sessionLogin: this.id,
      dontCache: true,
      // The probe that ends an outage needs a session, so a login must not wait for that end. This also keeps a login
      // from becoming a probe, and from passing for a sign that the host serves its pages.
      dontWaitForHost: true,
    };
    if (this.isPublicOnly) meta.publicOnly ??= true;
    this.activeDownloads += 1;
    this.restartIdleTimer();
    try {
      const response = await this.crawler.engine.download(request.replace({ meta }), { signal: this.timeout.signal });
      this.isPublicOnly ||= response.meta.publicOnly === true;
      return response;
    } finally {
      this.activeDownloads -= 1;
      this.restartIdleTimer();
    }
  }

  private restartIdleTimer(): void {
    const seconds = this.crawler.settings.get('DOWNLOAD_TIMEOUT');
    clearTimeout(this.idleTimer);
    if (this.isOver || this.activeDownloads > 0 || seconds === 0) return;
    const giveUp = (): void =>
      this.timeout.abort(new TscrapyError(`it has neither ended nor downloaded for DOWNLOAD_TIMEOUT (${seconds} s)`));
    this.idleTimer = setTimeout(giveUp, Math.min(seconds * 1000, MAX_TIMER_MS));
  }
}

/** A hook that is written like a callback would send nothing, and leave its session logged out. */
function checkResult(result: unknown): void {
  const isGenerator = /Generator\]$/.test(Object.prototype.toString.call(result));
  if (!isGenerator && !(result instanceof Request)) return;
  throw new TscrapyError('it must not return or yield requests. Make it async, and await session.download(request)');
}
