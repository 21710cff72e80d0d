import type { CookieInput } from './cookies/cookie.js';
import type { ReferrerPolicy } from './url/referrer-policy.js';

/**
 * Data that travels with a request, and is available as `response.meta`. You can add keys of your own, and give them
 * types by merging declarations into this interface.
 */
export interface RequestMeta {
  /** The timeout of this download in seconds, instead of `DOWNLOAD_TIMEOUT`. */
  downloadTimeout?: number;
  /** The size in bytes above which this download fails, instead of `DOWNLOAD_MAXSIZE`. */
  downloadMaxsize?: number;
  /** The size in bytes above which this download logs a warning, instead of `DOWNLOAD_WARNSIZE`. */
  downloadWarnsize?: number;
  /** For `engine.download` only: a file to write the body of a 2xx response to. The response's `body` is then empty. */
  downloadFile?: string;
  /** The name under which host limits apply, instead of the host name. */
  downloadSlot?: string;
  /** The name of the cookie jar to use. The requests that follow from this one do not inherit it. */
  cookiejar?: string | number;
  /**
   * @internal With `SESSION_POOL_SIZE`: pins the request, and those that follow from it, to one session of the pool. It
   * is the session's index, or any other number or text, of which equal ones select the same session. `null` uses no
   * session. The published types leave the key out, since a spider without the pool may keep its own data there.
   */
  session?: number | string | null;
  /** Send only the request's own cookies, and do not store the cookies of the response. */
  dontMergeCookies?: boolean;
  /** Do not follow a redirect. */
  dontRedirect?: boolean;
  /** Do not retry the request if it fails. */
  dontRetry?: boolean;
  /** The maximum number of retries, instead of `RETRY_TIMES`. */
  maxRetryTimes?: number;
  /**
   * Exempt the request from the handling of hosts that are down: its failure does not count towards an outage of its
   * host, and it fails instead of waiting for the host to come back.
   */
  dontWaitForHost?: boolean;
  /** Download the URL even if robots.txt forbids it. */
  dontObeyRobotstxt?: boolean;
  /** Download the URL even if it is outside `allowedDomains`. */
  allowOffsite?: boolean;
  /** The statuses outside 2xx whose responses go to the callback. */
  handleHttpstatusList?: readonly number[];
  /** Send the response to the callback whatever its status. */
  handleHttpstatusAll?: boolean;
  /** The policy for this request's Referer header, instead of `REFERRER_POLICY`. */
  referrerPolicy?: ReferrerPolicy;
  /** The URL of the proxy to use, or `null` for no proxy. It overrides the proxy pool and the environment. */
  proxy?: string | null;
  /** The browser whose headers are sent, instead of `CLIENT_PROFILE`. With `null` they are tscrapy's own. */
  clientProfile?: 'chrome' | 'firefox' | null;
  /** Neither read nor write the HTTP cache. */
  dontCache?: boolean;
  /** Keep AutoThrottle from adjusting the delay by this request's latency. */
  autothrottleDontAdjustDelay?: boolean;

  /**
   * Refuse to connect to private addresses. tscrapy sets it on a request once a public address has answered it, and on
   * every request that follows from that response.
   */
  publicOnly?: boolean;

  /** Set by tscrapy: the number of links that were followed from a start request to this request. */
  depth?: number;
  /** Set by tscrapy on start requests. */
  isStartRequest?: boolean;
  /** Set by tscrapy: the seconds from sending the request to receiving the response's headers. */
  downloadLatency?: number;
  /** Set by tscrapy: the URLs that redirected here, oldest first. */
  redirectUrls?: readonly string[];
  /** Set by tscrapy: the status, or `meta refresh`, of each of `redirectUrls`. */
  redirectReasons?: readonly (number | string)[];
  /** Set by tscrapy: the retries used so far. */
  retryTimes?: number;
  /** Set by tscrapy: how many times the request has waited for a Retry-After. */
  retryAfterTimes?: number;
  /** Set by tscrapy: how many times the request has gone back to the queue because its host was down. */
  outageTimes?: number;
  /** Set by tscrapy: identifies the page over its retries and redirects, so that it counts once for `HOST_PAGE_LIMIT`. */
  pageLimitId?: string;
  /** Set by tscrapy: the request tests whether its host is up. */
  isProbe?: boolean;
  /** Set by tscrapy: the request failed in an earlier run, and is being retried. */
  retriedFailure?: boolean;
  /** Set by tscrapy: the Cookie header that was built from the jar. */
  cookiesSent?: string;
  /** Set by tscrapy: the response came from the HTTP cache. */
  fromCache?: boolean;
  /** Set by tscrapy: a `StopDownload` ended the download, so the body may be incomplete. */
  downloadStopped?: boolean;
  /** Set by tscrapy: the body is shorter than the server announced. See `DOWNLOAD_FAIL_ON_DATALOSS`. */
  dataLoss?: boolean;
  /** Set by tscrapy: for each attempt whose body was truncated, the number of bytes that were missing. */
  missingBytes?: readonly number[];
  /** Set by tscrapy: the name of the setting that limits the size of this kind of file. */
  sizeLimit?: 'ROBOTSTXT_MAXSIZE' | 'SITEMAP_MAXSIZE';
  /** Set by tscrapy: the URL of the proxy that was used, without its credentials. */
  proxyUsed?: string;
  /** Set by tscrapy: how many times the request has switched from a failing proxy of the pool to another. */
  proxySwitches?: number;
  /** Set by tscrapy: which proxy the request's Proxy-Authorization header belongs to. */
  proxyAuthFor?: string;
  /** Set by tscrapy: the id of the session that the request was sent in. */
  sessionUsed?: string;
  /** Set by tscrapy: how many times the request has gone to another session because it was blocked. */
  sessionRotations?: number;
  /** @internal The value of `session`, if that was set by the request's turn and so is no pin. */
  sessionTurn?: number;
  /** @internal What has blocked this attempt, in words. */
  sessionBlocked?: string;
  /** @internal The id of the session whose login the request is part of. */
  sessionLogin?: string;
  /** @internal The Cookie header that the user gave the request. */
  sessionCookieHeader?: { readonly origin: string; readonly value: string };
  /** @internal The request before its first temporary redirect. downloader/sessions/redirect-chains.ts explains it. */
  sessionRestart?: {
    readonly url: string;
    readonly headers: Readonly<Record<string, readonly string[]>>;
    readonly cookies: readonly CookieInput[];
    readonly redirectCount: number;
  };
  /** @internal The URLs to which a blocked attempt was redirected, and which bypass the duplicate filter. */
  sessionRevisits?: readonly string[];
  /** @internal The URL from which on the request is a duplicate, fetched only to see whether it is blocked. */
  sessionRecheck?: string;
  /** Set by tscrapy: a kept connection failed this request, so the next attempt opens a new one. */
  needsNewConnection?: boolean;
  /** Set by CrawlSpider: the index of the rule that made the request. */
  rule?: number;
  /** Set by CrawlSpider: the text of the link. */
  linkText?: string;

  [key: string]: unknown;
}
