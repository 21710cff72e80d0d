import { createRequire } from 'node:module';
import type robotsParser from 'robots-parser';
import { decodeText, encodingOfBom } from '../http/encoding/encoding.js';
import { escapeBytes, unescapeBytes, utf8Bytes } from '../http/encoding/percent.js';
import type { Address } from '../http/url/url.js';

// The package's types describe an ES module, which it is not.
const parseRobots = createRequire(import.meta.url)('robots-parser') as typeof robotsParser.default;
type Rules = ReturnType<typeof parseRobots>;

/** robots-parser answers only for the origin of the file, so every file and URL is given this one. */
const PLACEHOLDER_ORIGIN = 'http://site';
/**
 * Each wildcard costs a pass over the URL. Past this many, `formatRules` replaces the rules that have wildcards with
 * simpler and stricter ones.
 */
const MAX_WILDCARDS = 10_000;
const UTF8_BOM_BYTES = 3;

/** A line's field and value. As major crawlers do, it accepts common misspellings and a missing colon. */
const RECORD = /^[ \t]*(user[- ]?agent|allow|diss?allow|crawl-delay)[ \t]*[: \t]([^#]*)/i;
/** The part of a User-agent value that counts: a lone `*`, or the leading product token. */
const AGENT_NAME = /^(?:\*(?!\S)|[\w-]*)/;

/** One or more User-agent lines, and the rules that follow them. */
interface AgentGroup {
  readonly agents: string[];
  readonly records: [field: string, value: string][];
}

/**
 * The rules of one robots.txt, by RFC 9309. This class splits the file into groups and normalizes the rules, and
 * robots-parser matches URLs against them. An `agent` is a crawler's short name, as `productToken` returns it. The
 * groups that name the agent apply to it, and the groups for `*` apply only if there are none.
 */
export class RobotsFile {
  private readonly groups: readonly AgentGroup[];
  private readonly rulesByAgent = new Map<string, Rules | undefined>();

  constructor(body: Buffer) {
    const bom = encodingOfBom(body);
    // Rules are compared byte by byte, so a rule in Latin-1 matches the URL that a Latin-1 page links to.
    const bomLength = bom ? UTF8_BOM_BYTES : 0;
    const bytes = bom?.startsWith('utf-16') ? utf8Bytes(decodeText(body, bom)) : body.toString('latin1', bomLength);
    this.groups = parseGroups(bytes);
  }

  /** Whether the crawler named `agent` may fetch the URL. */
  allows(address: Address, agent: string): boolean {
    const rules = this.rulesFor(agent);
    if (!rules || address.pathname === '/robots.txt') return true;
    // In a URL, `*` and `$` are ordinary characters, which a rule can match only in their escaped form.
    const path = normalizeEscapes(address.bare.slice(address.origin.length))
      .replaceAll('*', '%2A')
      .replaceAll('$', '%24');
    return rules.isAllowed(PLACEHOLDER_ORIGIN + path) !== false;
  }

  /** Returns the Crawl-delay for `agent` in seconds, or 0 if there is no valid one. */
  crawlDelay(agent: string): number {
    return Math.max(this.rulesFor(agent)?.getCrawlDelay() ?? 0, 0) || 0;
  }

  /** robots-parser is given only this agent's rules, because it would copy every rule for every agent of a group. */
  private rulesFor(agent: string): Rules | undefined {
    if (this.groups.length === 0) return undefined;
    if (!this.rulesByAgent.has(agent)) {
      const groupsNamed = (name: string): AgentGroup[] => this.groups.filter(({ agents }) => agents.includes(name));
      const ownGroups = groupsNamed(agent.toLowerCase());
      const lines = formatRules(ownGroups.length > 0 ? ownGroups : groupsNamed('*'));
      this.rulesByAgent.set(
        agent,
        lines ? parseRobots(`${PLACEHOLDER_ORIGIN}/robots.txt`, `user-agent:*\n${lines}`) : undefined,
      );
    }
    return this.rulesByAgent.get(agent);
  }
}

/** Splits a file into groups. Other records, such as Sitemap, are ignored and do not end a group's list of agents. */
function parseGroups(text: string): AgentGroup[] {
  const groups: AgentGroup[] = [];
  for (const line of text.split(/[\r\n]/)) {
    const [, name, rest] = RECORD.exec(line) ?? [];
    if (name === undefined) continue;
    const field = name.toLowerCase().replace('dissallow', 'disallow');
    const value = escapeBytes(rest!, /[\x80-\xff]/g).trim();
    const lastGroup = groups.at(-1);
    if (field.startsWith('user')) {
      const startsGroup = !lastGroup || lastGroup.records.length > 0;
      if (startsGroup) groups.push({ agents: [], records: [] });
      groups.at(-1)!.agents.push(AGENT_NAME.exec(value)![0].toLowerCase());
    } else {
      lastGroup?.records.push([field, value]);
    }
  }
  return groups;
}

/** Returns the rules of the groups as normalized robots.txt lines. */
function formatRules(groups: readonly AgentGroup[]): string {
  let lines = '';
  let wildcards = 0;
  for (const [field, value] of groups.flatMap(({ records }) => records)) {
    // Repeated wildcards are merged, and `$` is special only at the end of a pattern.
    let pattern = normalizeEscapes(value)
      .replace(/\*{2,}/g, '*')
      .replace(/\$(?!$)/g, '%24');
    wildcards += pattern.split('*').length - 1;
    if (wildcards > MAX_WILDCARDS && pattern.includes('*')) {
      // An Allow rule is dropped, and a Disallow rule forbids every path that starts with the text before its first
      // wildcard.
      pattern = field === 'allow' ? '' : pattern.split('*')[0] || '/';
    }
    if (pattern) lines += `${field}:${pattern}\n`;
  }
  return lines;
}

/** Spells rules and paths in one way: unreserved characters are unescaped, and unsafe characters are escaped. */
function normalizeEscapes(path: string): string {
  const plain = path.replace(/%[\da-f]{2}/gi, (escape) => {
    const byte = unescapeBytes(escape);
    return /[\w.~-]/.test(byte) ? byte : escape.toUpperCase();
  });
  return escapeBytes(plain, /[^\w.~:/?@!$&()*+,;=%-]/g);
}

/**
 * Returns the name by which robots.txt addresses a crawler: `Bot` for `Bot/1.0` or `Mozilla/5.0 (compatible; Bot/1.0)`.
 */
export function productToken(userAgent: string): string {
  return (/compatible; *(?!MSIE)([\w-]+)/i.exec(userAgent) ?? /([\w-]+)/.exec(userAgent))?.[1] ?? '*';
}
