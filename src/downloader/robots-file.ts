import { createRequire } from 'node:module';
import type robotsParser from 'robots-parser';
import { decodeText, encodingOfBom } from '../http/encoding.js';
import { escapeBytes, unescapeBytes, utf8Bytes } from '../http/percent.js';
import type { Request } from '../http/request.js';
import type { Address } from '../http/url.js';

// The package's types describe an ES module, which it is not.
const parse = createRequire(import.meta.url)('robots-parser') as typeof robotsParser.default;

/** robots-parser answers only for the origin that it was given, so every file is read as this one's. */
const ORIGIN = 'http://site';

/** The rules of one robots.txt, by RFC 9309. */
export class RobotsFile {
  private readonly rules: ReturnType<typeof parse> | undefined;

  constructor(body: Buffer) {
    const text = decodeText(body, encodingOfBom(body) ?? 'utf-8');
    const rule = /^([ \t]*(?:dis)?allow[ \t]*:[ \t]*)([^#\r\n]*)/gim;
    const uniformed = text.replace(rule, (_, field: string, pattern: string) => field + uniform(pattern.trim()));
    this.rules = text.trim() === '' ? undefined : parse(`${ORIGIN}/robots.txt`, uniformed);
  }

  allows(address: Address, agent: string): boolean {
    if (!this.rules || address.pathname === '/robots.txt') return true;
    return this.rules.isAllowed(ORIGIN + uniform(address.bare.slice(address.origin.length)), agent) !== false;
  }

  /** In seconds. */
  crawlDelay(agent: string): number {
    return Math.max(this.rules?.getCrawlDelay(agent) ?? 0, 0) || 0;
  }
}

/** Spells a rule and a path alike: unreserved characters plain, and all that may be escaped escaped. */
function uniform(path: string): string {
  const plain = utf8Bytes(path).replace(/%[\da-f]{2}/gi, (escape) => {
    const byte = unescapeBytes(escape);
    return /[\w.~-]/.test(byte) ? byte : escape.toUpperCase();
  });
  return escapeBytes(plain, /[^\w.~:/?@!$&()*+,;=%-]/g);
}

/** The name that robots.txt knows a crawler by: `Bot` in both `Bot/1.0` and `Mozilla/5.0 (compatible; Bot/1.0)`. */
export function productToken(userAgent: string): string {
  return (/compatible; *(?!MSIE)([\w-]+)/i.exec(userAgent) ?? /([\w-]+)/.exec(userAgent))?.[1] ?? '*';
}

/** Whether this is the crawler's own request for a site's robots.txt. */
export function isRobotsFetch({ address, meta }: Request): boolean {
  const first = meta.redirectUrls?.[0];
  return Boolean(meta.dontObeyRobotstxt) && (first ? new URL(first) : address).pathname === '/robots.txt';
}
