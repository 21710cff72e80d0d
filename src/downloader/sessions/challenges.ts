// Recognizes the pages that bot protection services send in place of the page that was asked for.
//
// Ordinary pages embed the same vendors' scripts and write about them, so a vendor's name or script is never enough.
// A challenge is known by a header that exists only to announce it, or by markup that only the challenge page has. A
// page that quotes such markup has its `<` escaped, and so does not match.
import type { Response } from '../../http/response.js';

interface HeaderMark {
  readonly vendor: string;
  readonly name: string;
  readonly value: RegExp;
}

interface BodyMark {
  readonly vendor: string;
  /** Text that the page must contain. Searching the bytes for it spares nearly all pages the patterns. */
  readonly needle: string;
  /** All of these must match. */
  readonly patterns: readonly RegExp[];
}

const HEADER_MARKS: readonly HeaderMark[] = [
  { vendor: 'Cloudflare', name: 'cf-mitigated', value: /^challenge$/i },
  { vendor: 'AWS WAF', name: 'x-amzn-waf-action', value: /^(?:challenge|captcha)$/i },
  { vendor: 'Vercel', name: 'x-vercel-mitigated', value: /^challenge$/i },
];

/** The marks of pages that may come with a 2xx status. */
const MARKS_FOR_ANY_STATUS: readonly BodyMark[] = [
  {
    vendor: 'Imperva',
    needle: 'Incapsula incident ID',
    patterns: [/<iframe\s[^<>]*src=["']\/_Incapsula_Resource\?/i],
  },
  { vendor: 'Anubis', needle: 'anubis_challenge', patterns: [/<script\s[^<>]*id="anubis_challenge"/] },
  {
    vendor: 'Cloudflare',
    needle: '_cf_chl_opt',
    patterns: [/<title>Just a moment\.\.\.<\/title>/, /<script[^<>]*>[^<]{0,200}window\._cf_chl_opt/],
  },
];

const MARKS_FOR_ERROR_STATUS: readonly BodyMark[] = [
  ...MARKS_FOR_ANY_STATUS,
  { vendor: 'Cloudflare', needle: 'window._cf_chl_opt', patterns: [] },
  { vendor: 'Cloudflare', needle: '<title>Just a moment...</title>', patterns: [] },
  { vendor: 'Cloudflare', needle: '<title>Attention Required! | Cloudflare</title>', patterns: [] },
  {
    vendor: 'DataDome',
    needle: 'captcha-delivery.com',
    patterns: [/<(?:script|iframe)\s[^<>]*src=["']https:\/\/(?:ct|geo)\.captcha-delivery\.com\//],
  },
  { vendor: 'HUMAN (PerimeterX)', needle: 'px-captcha', patterns: [/_pxAppId|captcha\.px-(?:cdn|cloud)\.net/] },
  { vendor: 'Akamai', needle: 'errors&#46;edgesuite&#46;net', patterns: [/<title>Access Denied<\/title>/i] },
];

/** The statuses outside 2xx with which challenges come. */
const CHALLENGE_STATUSES = new Set([401, 403, 405, 429, 503]);
/** Only this much of an error page is searched. */
const MAX_ERROR_PAGE_BYTES = 256 * 1024;
/** A larger 2xx page has content of its own, and is not searched. That also keeps the check cheap. */
const MAX_SUCCESS_PAGE_BYTES = 16 * 1024;

/** Returns the name of the vendor if the response is a known challenge page. The body must be decompressed. */
export function challengeVendorOf(response: Response): string | undefined {
  const { body, headers, status } = response;
  for (const { vendor, name, value } of HEADER_MARKS) {
    const header = headers.get(name);
    if (header !== null && value.test(header)) return vendor;
  }
  if (CHALLENGE_STATUSES.has(status)) return findMark(body.subarray(0, MAX_ERROR_PAGE_BYTES), MARKS_FOR_ERROR_STATUS);
  if (status >= 300 || body.length > MAX_SUCCESS_PAGE_BYTES) return undefined;
  const vendor = findMark(body, MARKS_FOR_ANY_STATUS);
  // JSON or plain text can quote markup without escaping it.
  return vendor !== undefined && response.type === 'html' ? vendor : undefined;
}

function findMark(body: Buffer, marks: readonly BodyMark[]): string | undefined {
  for (const { vendor, needle, patterns } of marks) {
    if (!body.includes(needle, 0, 'latin1')) continue;
    const text = body.toString('latin1');
    if (patterns.every((pattern) => pattern.test(text))) return vendor;
  }
  return undefined;
}
