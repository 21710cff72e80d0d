import { getPublicSuffix } from 'tough-cookie';
import type { Settings } from '../../api/settings/settings.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { Headers } from '../../http/headers/headers.js';
import type { RequestMeta } from '../../http/meta.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { addressOf, type Address } from '../../http/url/url.js';
import type { PausedRequest } from './tab.js';

/** A body goes to the browser in one message, and Chromium closes its pipe on one that is much larger. */
export const LARGEST_BODY = 64 * 1024 * 1024;

const INHERITED_META = [
  'proxy',
  'proxyAuthFor',
  'cookiejar',
  'dontCache',
  'dontObeyRobotstxt',
  'dontRetry',
  'maxRetryTimes',
  'downloadTimeout',
  'downloadMaxsize',
  'downloadWarnsize',
];
const FOR_ALL_SITES = /^(?:user-agent|accept-language|proxy-authorization)$/i;
const OF_ONE_REQUEST = /^(?:accept(?:-encoding)?|cookie|referer|origin|range|(?:content|if|sec)-.*)$/i;
/** These tell of the bytes on the wire, which the downloader has dealt with. */
const OF_THE_WIRE = /^(?:content-(?:length|encoding)|transfer-encoding)$/i;

/** Makes requests for the downloader of those that a page makes, under the rules of the page's own request. */
export class PageRequests {
  /** Whether the page's request has a jar. Without one, the browser keeps cookies for as long as the page is open. */
  readonly usesJar: boolean;
  private publicOnly: boolean | undefined;
  /** The site in the address bar. */
  private site: string;

  constructor(
    private readonly settings: Settings,
    private readonly page: Request,
  ) {
    this.usesJar = settings.get('COOKIES_ENABLED') && !page.meta.dontMergeCookies;
    this.publicOnly = page.meta.publicOnly;
    this.site = siteOf(page.address);
  }

  /** Once the page has navigated to a public address, it is held to those, wherever it began. */
  arrivedAt({ address, meta }: Response): void {
    this.site = siteOf(address);
    this.publicOnly ||= meta.publicOnly;
  }

  get isPublicOnly(): boolean {
    return Boolean(this.publicOnly);
  }

  isOwnSite(url: string): boolean {
    return siteOf(addressOf(url)) === this.site;
  }

  from({ request }: PausedRequest, isNavigation: boolean): Request {
    const { page, settings } = this;
    const address = addressOf(request.url);
    if (!address.isWeb) throw new TscrapyError('a page may load only http and https URLs');
    const sameHost = address.hostname === page.address.hostname;
    // The jar knows nothing of SameSite, so a page could otherwise act in the crawl's sessions with other sites.
    const usesJar = this.usesJar && (this.isOwnSite(request.url) || (isNavigation && request.method === 'GET'));
    const meta: RequestMeta = {
      ...Object.fromEntries(
        INHERITED_META.flatMap((key) => (page.meta[key] === undefined ? [] : [[key, page.meta[key]]])),
      ),
      askedByPage: page.address.bare,
      // The browser follows redirects itself, to know each resource's true URL and origin.
      dontRedirect: true,
      // A page cannot wait minutes for one of its resources. What it lacks is reported in renderGaps.
      dontWaitForHost: true,
      dontMergeCookies: !usesJar,
      allowOffsite: !isNavigation || sameHost || page.dontFilter || page.meta.allowOffsite,
    };
    if (((meta.downloadMaxsize ?? settings.get('DOWNLOAD_MAXSIZE')) || Infinity) > LARGEST_BODY) {
      meta.downloadMaxsize = LARGEST_BODY;
    }
    if (this.publicOnly) meta.publicOnly = true;
    if (sameHost && page.meta.downloadSlot !== undefined) meta.downloadSlot = page.meta.downloadSlot;
    if (!/^(?:GET|HEAD|OPTIONS)$/.test(request.method)) meta.dontRetry = true;
    const headers = this.headersFor(address, request.headers);
    if (usesJar) headers.delete('Cookie');
    return new Request(address.href, { method: request.method, headers, body: bodyOf(request), meta });
  }

  /** The spider's own headers may hold keys, so they go to the page's origin alone. */
  private headersFor({ origin }: Address, asked: Readonly<Record<string, string>>): Headers {
    const headers = new Headers(Object.entries(asked).filter(([name]) => !/^sec-ch-ua/i.test(name)));
    for (const [name, values] of this.page.headers) {
      if (FOR_ALL_SITES.test(name)) headers.set(name, values);
      else if (origin === this.page.address.origin && !OF_ONE_REQUEST.test(name)) headers.setDefault(name, values);
    }
    if (!this.settings.get('REFERER_ENABLED')) headers.delete('Referer');
    return headers;
  }
}

/** A response's headers as the browser is to see them. */
export function headerLines({ headers }: Response, withCookies: boolean): string[] {
  return [...headers]
    .filter(([name]) => !OF_THE_WIRE.test(name) && (withCookies || name.toLowerCase() !== 'set-cookie'))
    .flatMap(([name, values]) => values.map((value) => `${name}: ${value.replace(/[\0\r\n]/g, ' ')}`));
}

/** The Content-Type of an HTML page, with `encoding` for its charset. */
export function htmlType({ headers }: Response, encoding: string): string {
  return `${/xhtml\+xml/i.test(headers.get('Content-Type') ?? '') ? 'application/xhtml+xml' : 'text/html'}; charset=${encoding}`;
}

function siteOf({ hostname }: Address): string {
  return getPublicSuffix(hostname, { allowSpecialUseDomain: true, ignoreError: true }) ?? hostname;
}

function bodyOf({ hasPostData, postDataEntries: parts }: PausedRequest['request']): Buffer | null {
  if (!hasPostData) return null;
  if (!parts || parts.some(({ bytes }) => bytes === undefined)) {
    throw new TscrapyError('its body is a file or a stream, which the browser does not hand over');
  }
  return Buffer.concat(parts.map(({ bytes }) => Buffer.from(bytes!, 'base64')));
}
