import { createRequire } from 'node:module';
import type robotsParser from 'robots-parser';
import { decodeText, encodingOfBom } from '../http/encoding/encoding.js';
import { escapeBytes, unescapeBytes, utf8Bytes } from '../http/encoding/percent.js';
import type { Address } from '../http/url/url.js';

// The package's types describe an ES module, which it is not.
const parse = createRequire(import.meta.url)('robots-parser') as typeof robotsParser.default;
type Rules = ReturnType<typeof parse>;

/** robots-parser answers only for the origin that it was given, so every file is read as this one's. */
const ORIGIN = 'http://site';
/** Each one costs a pass over the URL. Past this many, a rule is read in the way that forbids more. */
const MOST_WILDCARDS = 10_000;

interface Group {
  readonly agents: string[];
  readonly records: [field: string, value: string][];
}

/** The rules of one robots.txt, by RFC 9309. */
export class RobotsFile {
  private readonly groups: readonly Group[];
  private readonly byAgent = new Map<string, Rules | undefined>();

  constructor(body: Buffer) {
    const bom = encodingOfBom(body);
    // Rules are compared byte by byte, so one in Latin-1 matches the URL that a Latin-1 page links to.
    this.groups = groupsOf(
      bom?.startsWith('utf-16') ? utf8Bytes(decodeText(body, bom)) : body.toString('latin1', bom ? 3 : 0),
    );
  }

  allows(address: Address, agent: string): boolean {
    const rules = this.rulesFor(agent);
    if (!rules || address.pathname === '/robots.txt') return true;
    const path = uniform(address.bare.slice(address.origin.length)).replaceAll('*', '%2A').replaceAll('$', '%24');
    return rules.isAllowed(ORIGIN + path) !== false;
  }

  /** In seconds. */
  crawlDelay(agent: string): number {
    return Math.max(this.rulesFor(agent)?.getCrawlDelay() ?? 0, 0) || 0;
  }

  /** robots-parser gets one agent's records alone: it would copy every rule for every agent of its group. */
  private rulesFor(agent: string): Rules | undefined {
    if (this.groups.length === 0) return undefined;
    if (!this.byAgent.has(agent)) {
      const named = (name: string): Group[] => this.groups.filter(({ agents }) => agents.includes(name));
      const own = named(agent.toLowerCase());
      const lines = linesOf(own.length > 0 ? own : named('*'));
      this.byAgent.set(agent, lines ? parse(`${ORIGIN}/robots.txt`, `user-agent:*\n${lines}`) : undefined);
    }
    return this.byAgent.get(agent);
  }
}

/** Other records, such as Sitemap, do not end a group's list of agents. */
function groupsOf(text: string): Group[] {
  const groups: Group[] = [];
  for (const line of text.split(/[\r\n]/)) {
    const [, name, rest] = /^[ \t]*(user[- ]?agent|allow|diss?allow|crawl-delay)[ \t]*[: \t]([^#]*)/i.exec(line) ?? [];
    if (name === undefined) continue;
    const field = name.toLowerCase().replace('ss', 's');
    const value = escapeBytes(rest!, /[\x80-\xff]/g).trim();
    if (!field.startsWith('user')) groups.at(-1)?.records.push([field, value]);
    else {
      if (groups.at(-1)?.records.length !== 0) groups.push({ agents: [], records: [] });
      groups.at(-1)!.agents.push(/^(?:\*(?!\S)|[\w-]*)/.exec(value)![0].toLowerCase());
    }
  }
  return groups;
}

function linesOf(groups: readonly Group[]): string {
  let lines = '';
  let wildcards = 0;
  for (const [field, value] of groups.flatMap(({ records }) => records)) {
    let pattern = uniform(value)
      .replace(/\*{2,}/g, '*')
      .replace(/\$(?!$)/g, '%24');
    wildcards += pattern.split('*').length - 1;
    if (wildcards > MOST_WILDCARDS && pattern.includes('*')) {
      pattern = field === 'allow' ? '' : pattern.split('*')[0] || '/';
    }
    if (pattern) lines += `${field}:${pattern}\n`;
  }
  return lines;
}

/** Spells a rule and a path alike: unreserved characters plain, and all that may be escaped escaped. */
function uniform(path: string): string {
  const plain = path.replace(/%[\da-f]{2}/gi, (escape) => {
    const byte = unescapeBytes(escape);
    return /[\w.~-]/.test(byte) ? byte : escape.toUpperCase();
  });
  return escapeBytes(plain, /[^\w.~:/?@!$&()*+,;=%-]/g);
}

/** The name that robots.txt knows a crawler by: `Bot` in both `Bot/1.0` and `Mozilla/5.0 (compatible; Bot/1.0)`. */
export function productToken(userAgent: string): string {
  return (/compatible; *(?!MSIE)([\w-]+)/i.exec(userAgent) ?? /([\w-]+)/.exec(userAgent))?.[1] ?? '*';
}
