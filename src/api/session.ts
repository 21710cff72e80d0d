import type { CookieJar } from '../http/cookies/cookie-jars.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';

/** A session of the pool, as `spider.openSession` receives it. */
export interface Session {
  /** Unique in the crawl. The requests that are sent in the session have it as `meta.sessionUsed`. */
  readonly id: string;
  /** The session's place in the pool, from 0. Its replacements have the same index, which `meta.session` names. */
  readonly index: number;
  /** The session's cookies. */
  readonly cookies: CookieJar;
  /**
   * Fetches a request with the session's cookies and proxy, and returns its response whatever the status. The download
   * obeys host limits and robots.txt, follows redirects, and bypasses the HTTP cache and `isBlocked`.
   */
  download(request: Request): Promise<Response>;
}
