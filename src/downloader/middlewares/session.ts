// Sessions take two middlewares, because of where their work belongs in the chain.
//
// `SessionMiddleware` gives a request its session after robots.txt has allowed it, and before its credentials, headers,
// cookies and proxy are chosen. `BlockMiddleware` has the response judged before a redirect, a meta refresh or a retry
// can act on it. Two kinds of response are judged only when they come back to `SessionMiddleware`: a 401 that a user's
// middleware for HTTP authentication may yet answer, and a page as the browser has rendered it.
import { existsSync } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { SessionRecord } from '../../api/scheduler/session-store.js';
import { andThen, type Awaitable } from '../../base/async/awaitable.js';
import { describeValue, NotConfigured, UsageError } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { forgetSession, isPinned, isTemporaryRedirect } from '../../http/session-meta.js';
import { redirectLocationOf } from '../clients/response-head.js';
import { endRecheck, recordRestart, watchRedirects } from '../sessions/redirect-chains.js';
import { Rotation } from '../sessions/rotation.js';
import { SessionPool, type Grant } from '../sessions/session-pool.js';
import type { SessionProxies } from '../sessions/session-proxies.js';
import { ChallengeMiddleware } from './challenge.js';
import { HttpCacheMiddleware } from './http-cache.js';
import { HttpCompressionMiddleware } from './http-compression.js';
import { ProxyPoolMiddleware } from './proxy-pool.js';

/** A larger download that went to a file is not read back for `isBlocked`. */
const MAX_BLOCK_PAGE_BYTES = 1024 * 1024;

/** The parts that need other middlewares, and so can be made only when the spider opens. */
interface Parts {
  readonly pool: SessionPool;
  readonly rotation: Rotation;
  readonly proxies: SessionProxies | undefined;
  readonly cache: HttpCacheMiddleware | undefined;
  readonly challenges: ChallengeMiddleware | undefined;
  readonly compression: HttpCompressionMiddleware | undefined;
}

/** Sends requests in the sessions of the pool (`SESSION_POOL_SIZE`), and replaces the sessions that are blocked. */
export class SessionMiddleware implements DownloaderMiddleware {
  private createdParts: Parts | undefined;
  /** The session of each request in flight whose response is to be judged. */
  private readonly grants = new WeakMap<Request, Grant>();

  constructor(private readonly crawler: CrawlerContext) {
    if (crawler.settings.get('SESSION_POOL_SIZE') === 0) throw new NotConfigured();
    for (const name of ['openSession', 'isBlocked']) {
      const hook: unknown = Reflect.get(crawler.spider, name);
      if (hook === undefined || typeof hook === 'function') continue;
      const subject = `With SESSION_POOL_SIZE, the ${name} of spider "${crawler.spider.name}"`;
      throw new UsageError(`${subject} must be a method, not ${describeValue(hook)}. Rename the field.`);
    }
    watchRedirects(crawler);
  }

  /** Creates the parts outside the async context of any request. */
  openSpider(): void {
    this.createdParts ??= this.createParts();
  }

  async processRequest(request: Request): Promise<Request | undefined> {
    const { meta } = request;
    const { pool } = this.parts;
    const isQueued = this.crawler.engine.currentSettle(request)?.request === request;
    this.grants.delete(request);
    delete meta.sessionBlocked;
    if (!usesSession(request, isQueued)) {
      forgetSession(meta);
      return undefined;
    }
    const opening = pool.findOpening(meta.sessionLogin);
    if (opening) {
      this.enterSession(request, opening);
      return undefined;
    }
    delete meta.sessionLogin;

    const grant = await pool.acquire(request, isQueued);
    if ('notBefore' in grant) return request.repeat({ notBefore: grant.notBefore });
    if (!isPinned(meta)) {
      meta.session = grant.index;
      meta.sessionTurn = grant.index;
    }
    // Requests that waited for a login gave up their hosts' slots, and more were started in their place. If they all
    // went on now, they would line up for those slots with a session that may be retired before they are sent.
    if (grant.origin === 'awaited' && isQueued) return request.repeat();
    this.enterSession(request, grant.session);
    this.grants.set(request, grant);
    return undefined;
  }

  processResponse(request: Request, response: Response): Awaitable<Response | Request> {
    const isRendered = request.meta.renderGaps !== undefined;
    const judged = isRendered || asksForCredentials(response) ? this.judge(request, response) : response;
    return request.meta.sessionRecheck === undefined ? judged : andThen(judged, endRecheck);
  }

  /** @internal Judges a response that has just arrived, unless HTTP authentication may answer it. */
  async judgeOnArrival(request: Request, response: Response): Promise<Response | Request> {
    if (!this.grants.has(request) || asksForCredentials(response)) return response;
    // The body of a redirect is never decoded, so a damaged one does no harm.
    const isRedirect = redirectLocationOf(response) !== undefined;
    const decoded = isRedirect ? response : await this.parts.compression?.processResponse(request, response);
    return this.judge(request, decoded ?? response);
  }

  /** A component that opens earlier may already download. */
  private get parts(): Parts {
    this.createdParts ??= this.createParts();
    return this.createdParts;
  }

  private createParts(): Parts {
    const { crawler } = this;
    const proxies = crawler.getComponent(ProxyPoolMiddleware)?.sessionProxies;
    const pool = new SessionPool(crawler, proxies);
    return {
      pool,
      proxies,
      rotation: new Rotation(crawler, pool),
      cache: crawler.getComponent(HttpCacheMiddleware),
      challenges: crawler.getComponent(ChallengeMiddleware),
      compression: crawler.getComponent(HttpCompressionMiddleware),
    };
  }

  /** Stamps the session on the request. Later middlewares choose the jar, the proxy and the headers by that. */
  private enterSession(request: Request, session: SessionRecord): void {
    const { meta } = request;
    const profile = this.crawler.settings.get('CLIENT_PROFILE');
    carryOwnCookies(request, session.id);
    meta.sessionUsed = session.id;
    if (meta.clientProfile === undefined && profile !== null) meta.clientProfile = profile;
    this.parts.proxies?.assign(request, session);
  }

  /** Returns the response if it is not blocked, and otherwise the request's next attempt. */
  private async judge(request: Request, response: Response): Promise<Response | Request> {
    const grant = this.grants.get(request);
    if (!grant) return response;
    const { cache, challenges, rotation } = this.parts;
    if (await this.isBlocked(request, response)) {
      // The response goes no further, so the middleware would not see it.
      if (!asksForCredentials(response)) challenges?.processResponse(request, response);
      return rotation.rotate(request, response, grant);
    }
    rotation.recordAccepted(request, response, grant);
    recordRestart(request, response);
    // A temporary redirect may yet turn out to lead to a block.
    if (!isTemporaryRedirect(response.status)) await cache?.storeUnblocked(request);
    return response;
  }

  private async isBlocked(request: Request, response: Response): Promise<boolean> {
    const { askedByPage, downloadFile } = request.meta;
    // What a rendered page loads comes from many sites, which refuse it for reasons of their own.
    if (askedByPage !== undefined) return false;
    const isInFile = downloadFile !== undefined && response.status < 300 && response.body.length === 0;
    const page = isInFile ? await readPage(response, downloadFile) : response;
    return page !== undefined && Boolean(await this.crawler.spider.isBlocked?.(page));
  }
}

/** Has `spider.isBlocked` judge each response of a session as it arrives. It is part of `SessionMiddleware`. */
export class BlockMiddleware implements DownloaderMiddleware {
  private sessions: SessionMiddleware | undefined;

  constructor(private readonly crawler: CrawlerContext) {
    if (crawler.settings.get('SESSION_POOL_SIZE') === 0) throw new NotConfigured();
  }

  processResponse(request: Request, response: Response): Awaitable<Response | Request> {
    this.sessions ??= this.crawler.getComponent(SessionMiddleware);
    return this.sessions?.judgeOnArrival(request, response) ?? response;
  }
}

/**
 * A direct download takes no turn, and has a session only if it names or inherits one. It may be a middleware's, such
 * as one for a token, for which a login would itself wait. For the same reason robots.txt never has a session.
 */
function usesSession({ address, meta }: Request, isQueued: boolean): boolean {
  if (!address.isWeb || meta.session === null || meta.cookiejar !== undefined) return false;
  if (isQueued) return true;
  return meta.sizeLimit !== 'ROBOTSTXT_MAXSIZE' && (meta.session !== undefined || meta.isProbe === true);
}

function asksForCredentials({ status, headers }: Response): boolean {
  return status === 401 && headers.has('WWW-Authenticate');
}

/**
 * Keeps the Cookie header that the user gave a request for each session that the request goes to. CookiesMiddleware
 * moves those cookies into the first session's jar, and overwrites the header.
 */
function carryOwnCookies({ address, headers, meta }: Request, sessionId: string): void {
  if (meta.dontMergeCookies) return;
  const ownHeaders = headers.getAll('Cookie').filter((header) => header !== meta.cookiesSent);
  if (ownHeaders.length > 0) {
    meta.sessionCookieHeader = { origin: address.origin, value: ownHeaders.join('; ') };
  } else if (meta.sessionUsed !== sessionId && meta.sessionCookieHeader?.origin === address.origin) {
    headers.set('Cookie', meta.sessionCookieHeader.value);
    delete meta.cookiesSent;
  }
}

/** Returns a response whose body went to a file, with that body, if it is a page. Any other file is no block. */
async function readPage(response: Response, file: string): Promise<Response | undefined> {
  const isPage = /html/i.test(response.headers.get('Content-Type') ?? '') && !response.headers.has('Content-Encoding');
  // An empty body leaves no file.
  const size = isPage && existsSync(file) ? (await stat(file)).size : 0;
  return size > 0 && size <= MAX_BLOCK_PAGE_BYTES ? response.replace({ body: await readFile(file) }) : undefined;
}
