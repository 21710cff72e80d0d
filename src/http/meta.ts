import type { ReferrerPolicy } from './url/referrer-policy.js';

/** What travels with a request. Add keys of your own freely, and type them by merging into this interface. */
export interface RequestMeta {
  /** Seconds for this download, in place of `DOWNLOAD_TIMEOUT`. */
  downloadTimeout?: number;
  downloadMaxsize?: number;
  downloadWarnsize?: number;
  /** For `engine.download` only: the file that takes the body of a 2xx response, whose own `body` is then empty. */
  downloadFile?: string;
  /** The name under which host limits apply, in place of the host name. */
  downloadSlot?: string;
  /** The name of the cookie jar to use. It is not passed on to the requests that follow. */
  cookiejar?: string | number;
  /** Send only the request's own cookies, and keep none. */
  dontMergeCookies?: boolean;
  dontRedirect?: boolean;
  dontRetry?: boolean;
  /** In place of `RETRY_TIMES`. */
  maxRetryTimes?: number;
  /** Take no part in outage handling: the request's failure says nothing of its host, and is not waited out. */
  dontWaitForHost?: boolean;
  dontObeyRobotstxt?: boolean;
  /** Fetch it though it is outside `allowedDomains`. */
  allowOffsite?: boolean;
  /** Statuses outside 2xx that go to the callback. */
  handleHttpstatusList?: readonly number[];
  handleHttpstatusAll?: boolean;
  referrerPolicy?: ReferrerPolicy;
  /** The URL of the proxy to use, or `null` for none, whatever the pool and the environment say. */
  proxy?: string | null;
  /** Neither read nor write the HTTP cache. */
  dontCache?: boolean;
  /** Keep this request's latency from AutoThrottle. */
  autothrottleDontAdjustDelay?: boolean;

  /** Refuse private addresses. tscrapy sets it once a page has come from a public one, and on all that follows from that page. */
  publicOnly?: boolean;

  /** Set by tscrapy: the number of links from a start request. */
  depth?: number;
  /** Set by tscrapy on start requests. */
  isStartRequest?: boolean;
  /** Set by tscrapy: seconds from the send to the response's head. */
  downloadLatency?: number;
  /** Set by tscrapy: the URLs that redirected here, oldest first. */
  redirectUrls?: readonly string[];
  /** Set by tscrapy: the status, or `meta refresh`, of each of `redirectUrls`. */
  redirectReasons?: readonly (number | string)[];
  /** Set by tscrapy: the retries used so far. */
  retryTimes?: number;
  /** Set by tscrapy: how often the request has waited out a Retry-After. */
  retryAfterTimes?: number;
  /** Set by tscrapy on a request that was queued again after an outage: how many outages of its host it has met. */
  outageTimes?: number;
  /** Set by tscrapy: the request tests whether its host is up. */
  isProbe?: boolean;
  /** Set by tscrapy: the request failed in an earlier run, and is being retried. */
  retriedFailure?: boolean;
  /** Set by tscrapy: the Cookie header that the jar gave. */
  cookiesSent?: string;
  /** Set by tscrapy: the response came from the HTTP cache. */
  fromCache?: boolean;
  /** Set by tscrapy: a `StopDownload` ended the download, so the body may be a part. */
  downloadStopped?: boolean;
  /** Set by tscrapy: the body is shorter than the site said. See `DOWNLOAD_FAIL_ON_DATALOSS`. */
  dataLoss?: boolean;
  /** Set by tscrapy: how many bytes the body lacked, at each try that was cut short. */
  missingBytes?: readonly number[];
  /** Set by tscrapy: the setting that limits this kind of file. */
  sizeLimit?: 'ROBOTSTXT_MAXSIZE' | 'SITEMAP_MAXSIZE';
  /** Set by tscrapy: the URL of the proxy that was used, without its credentials. */
  proxyUsed?: string;
  /** Set by tscrapy: how often the request has moved on from a failing proxy of the pool. */
  proxySwitches?: number;
  /** Set by tscrapy: which proxy the request's Proxy-Authorization header belongs to. */
  proxyAuthFor?: string;
  /** Set by CrawlSpider: the index of the rule that made the request. */
  rule?: number;
  /** Set by CrawlSpider: the text of the link. */
  linkText?: string;

  [key: string]: unknown;
}
