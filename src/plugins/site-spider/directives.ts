import type { Response } from '../../http/response.js';
import { resolveAddress, type Address } from '../../http/url/url.js';

/** What a page asks of crawlers, in its headers and its head. */
export interface Directives {
  readonly noindex: boolean;
  readonly nofollow: boolean;
  readonly canonical: Address | undefined;
}

/** Rules that take a value, whose colon does not mark the name of a crawler. */
const VALUED = /^(?:max-[\w-]+|unavailable_after)$/;

/** `agent` is the name by which the crawler is addressed, in lower case. */
export function directivesOf(response: Response, agent: string): Directives {
  const tags = response.type === 'html' ? response.css('meta[name][content], link[rel~="canonical" i][href]') : [];
  const attributes = Array.from(tags, ({ attrib }) => attrib);
  const rules = [
    ...response.headers.getAll('X-Robots-Tag').flatMap((header) => rulesInHeader(header.toLowerCase(), agent)),
    ...attributes.flatMap(({ name = '', content = '' }) =>
      ['robots', agent].includes(name.trim().toLowerCase()) ? content.toLowerCase().split(',') : [],
    ),
  ].flatMap((rule) => (rule.includes(':') ? [] : rule.split(/[\s;]+/)));
  const inHead = attributes.find(({ rel }) => rel)?.href;
  const inHeader = canonicalInHeaders(response);
  const canonical = inHead ? response.resolve(inHead) : inHeader && resolveAddress(inHeader, response.address);
  return {
    noindex: rules.includes('noindex') || rules.includes('none'),
    nofollow: rules.includes('nofollow') || rules.includes('none'),
    canonical: canonical && canonical.isWeb ? canonical : undefined,
  };
}

/** `otherbot: noindex, nofollow` is for that crawler alone, up to the next name. */
function rulesInHeader(header: string, agent: string): string[] {
  let addressee = agent;
  return header.split(',').flatMap((part) => {
    const [, name, rule = part] = /^([\w-]+) ?:(.*)/s.exec(part.trim()) ?? [];
    if (name && VALUED.test(name)) return [];
    addressee = name ?? addressee;
    return addressee === agent || addressee === 'robots' ? rule : [];
  });
}

function canonicalInHeaders({ headers }: Response): string | undefined {
  const links = headers.getAll('Link').flatMap((header) => header.split('<').map((link) => link.split('>')));
  return links.find(([, parameters = '']) => /; ?rel ?= ?"?canonical\b/i.test(parameters))?.[0];
}
