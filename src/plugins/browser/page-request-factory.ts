import { getPublicSuffix } from 'tough-cookie';
import type { Settings } from '../../api/settings/settings.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { Headers } from '../../http/headers/headers.js';
import type { RequestMeta } from '../../http/meta.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { addressOf, type Address } from '../../http/url/url.js';
import type { PausedRequest } from './tab.js';

/**
 * The largest body that can be handed to the browser. A body is sent in one message, and Chromium closes its pipe on a
 * message that is much larger.
 */
export const MAX_BODY_BYTES = 64 * 1024 * 1024;

/** The keys of `meta` that a page's requests inherit from the spider's request for the page. */
const INHERITED_META_KEYS = [
  'proxy',
  'proxyAuthFor',
  'cookiejar',
  'session',
  'sessionLogin',
  'clientProfile',
  'dontCache',
  'dontObeyRobotstxt',
  'dontRetry',
  'maxRetryTimes',
  'downloadTimeout',
  'downloadMaxsize',
  'downloadWarnsize',
];
/** The headers of the spider's request that the page's requests send to every site. */
const HEADERS_FOR_ALL_SITES = /^(?:user-agent|accept-language|proxy-authorization)$/i;
/** The headers that describe a single request, and so are never copied from the spider's request. */
const PER_REQUEST_HEADERS =
  /^(?:accept(?:-encoding)?|cookie|referer|origin|range|upgrade-insecure-requests|(?:content|if|sec)-.*)$/i;
/** The response headers about the transfer. They no longer apply, because the downloader has decoded the body. */
const TRANSFER_HEADERS = /^(?:content-(?:length|encoding)|transfer-encoding)$/i;

/**
 * Turns the requests that a page makes in the browser into `Request` objects for the crawl's downloader. They inherit
 * the rules of the spider's request for the page, such as its proxy, its cookie jar and its guard against private
 * addresses.
 */
export class PageRequestFactory {
  /**
   * Whether the page's request uses a cookie jar. Without one, the browser keeps cookies only while the page is open.
   */
  readonly usesJar: boolean;
  /** The guard against private addresses: if it is true, a request may reach only public ones. */
  private publicOnly: boolean | undefined;
  /** The registrable domain, such as `example.co.uk`, of the page that the tab shows now. */
  private site: string;

  constructor(
    private readonly settings: Settings,
    private readonly pageRequest: Request,
  ) {
    this.usesJar = settings.get('COOKIES_ENABLED') && !pageRequest.meta.dontMergeCookies;
    this.publicOnly = pageRequest.meta.publicOnly;
    this.site = siteOf(pageRequest.address);
  }

  /**
   * Records that the tab has navigated to a new page. Once it has been at a public address, it may reach only public
   * addresses, wherever it began.
   */
  recordNavigation({ address, meta }: Response): void {
    this.site = siteOf(address);
    this.publicOnly ||= meta.publicOnly;
  }

  /** Whether the page may reach only public addresses. */
  get isPublicOnly(): boolean {
    return Boolean(this.publicOnly);
  }

  /** Whether the URL belongs to the site of the page that the tab shows now. */
  isOwnSite(url: string): boolean {
    return siteOf(addressOf(url)) === this.site;
  }

  /**
   * Returns the downloader's request for one that the browser has paused. Throws if the page may not make that request,
   * with a clause that the caller puts after the request's URL.
   */
  create({ request }: PausedRequest, isNavigation: boolean): Request {
    const { pageRequest } = this;
    const address = addressOf(request.url);
    if (!address.isWeb) throw new TscrapyError('a page may load only http and https URLs');
    const isSameHost = address.hostname === pageRequest.address.hostname;
    // The jar ignores SameSite, so every cookie is treated as Lax here. A page could otherwise act in the crawl's
    // sessions with other sites.
    const isGetNavigation = isNavigation && request.method === 'GET';
    const usesJar = this.usesJar && (this.isOwnSite(request.url) || isGetNavigation);
    const meta: RequestMeta = {
      ...this.inheritedMeta(),
      askedByPage: pageRequest.address.bare,
      // The browser follows redirects itself, so that it knows each resource's true URL and origin.
      dontRedirect: true,
      // A page cannot wait minutes for a host that is paused. A missing resource is reported in `renderGaps`.
      dontWaitForHost: true,
      dontMergeCookies: !usesJar,
      // `allowedDomains` restricts only where the page navigates. Its resources may come from any host.
      allowOffsite: !isNavigation || isSameHost || pageRequest.dontFilter || pageRequest.meta.allowOffsite,
    };
    // A limit of 0 means no limit.
    const maxBytes = (meta.downloadMaxsize ?? this.settings.get('DOWNLOAD_MAXSIZE')) || Infinity;
    if (maxBytes > MAX_BODY_BYTES) meta.downloadMaxsize = MAX_BODY_BYTES;
    if (this.publicOnly) meta.publicOnly = true;
    // `downloadSlot` replaces the host as the name under which requests are rate-limited.
    if (isSameHost && pageRequest.meta.downloadSlot !== undefined) meta.downloadSlot = pageRequest.meta.downloadSlot;
    const isSafeMethod = /^(?:GET|HEAD|OPTIONS)$/.test(request.method);
    if (!isSafeMethod) meta.dontRetry = true;
    const headers = this.headersFor(address, request.headers);
    // The jar supplies the cookies, so those of the browser would be duplicates.
    if (usesJar) headers.delete('Cookie');
    return new Request(address.href, { method: request.method, headers, body: bodyOf(request), meta });
  }

  private inheritedMeta(): RequestMeta {
    const { meta } = this.pageRequest;
    const presentKeys = INHERITED_META_KEYS.filter((key) => meta[key] !== undefined);
    return Object.fromEntries(presentKeys.map((key) => [key, meta[key]]));
  }

  /**
   * Combines the browser's headers with those of the spider's request. The spider's headers may contain secrets such as
   * API keys, so most of them are sent only to the page's own origin.
   */
  private headersFor({ origin }: Address, browserHeaders: Readonly<Record<string, string>>): Headers {
    const headers = new Headers(Object.entries(browserHeaders).filter(([name]) => !/^sec-ch-ua/i.test(name)));
    for (const [name, values] of this.pageRequest.headers) {
      if (HEADERS_FOR_ALL_SITES.test(name)) headers.set(name, values);
      else if (origin === this.pageRequest.address.origin && !PER_REQUEST_HEADERS.test(name)) {
        headers.setDefault(name, values);
      }
    }
    if (!this.settings.get('REFERER_ENABLED')) headers.delete('Referer');
    return headers;
  }
}

/** Returns a response's headers for the browser, as "Name: value" lines. */
export function toHeaderLines({ headers }: Response, includeSetCookie: boolean): string[] {
  return [...headers]
    .filter(([name]) => !TRANSFER_HEADERS.test(name) && (includeSetCookie || name.toLowerCase() !== 'set-cookie'))
    .flatMap(([name, values]) => values.map((value) => `${name}: ${value.replace(/[\0\r\n]/g, ' ')}`));
}

/** Returns the Content-Type of an HTML or XHTML response, with `encoding` as its charset. */
export function htmlContentType({ headers }: Response, encoding: string): string {
  const isXhtml = /xhtml\+xml/i.test(headers.get('Content-Type') ?? '');
  const mediaType = isXhtml ? 'application/xhtml+xml' : 'text/html';
  return `${mediaType}; charset=${encoding}`;
}

function siteOf({ hostname }: Address): string {
  // Despite its name, this returns the registrable domain. An IP address has none.
  return getPublicSuffix(hostname, { allowSpecialUseDomain: true, ignoreError: true }) ?? hostname;
}

function bodyOf({ hasPostData, postDataEntries: parts }: PausedRequest['request']): Buffer | null {
  if (!hasPostData) return null;
  if (!parts || parts.some(({ bytes }) => bytes === undefined)) {
    throw new TscrapyError('its body is a file or a stream, which the browser does not hand over');
  }
  return Buffer.concat(parts.map(({ bytes }) => Buffer.from(bytes!, 'base64')));
}
