import type { Response } from '../../http/response.js';
import { resolveAddress, type Address } from '../../http/url/url.js';

/** What a page asks of crawlers, in its headers and its meta tags. */
export interface RobotsDirectives {
  /** The page is not to be indexed. */
  readonly noindex: boolean;
  /** The page's links are not to be followed. */
  readonly nofollow: boolean;
  /** The URL that the page names as its canonical URL. */
  readonly canonical: Address | undefined;
}

/** The rules that take a value. In these, the text before the colon is not the name of a crawler. */
const RULE_WITH_VALUE = /^(?:max-[\w-]+|unavailable_after)$/;

/** Reads a page's directives. `agent` is the name by which pages address this crawler, in lower case. */
export function readDirectives(response: Response, agent: string): RobotsDirectives {
  const tags = response.type === 'html' ? response.css('meta[name][content], link[rel~="canonical" i][href]') : [];
  const attributes = Array.from(tags, ({ attrib }) => attrib);
  const headerRules = response.headers
    .getAll('X-Robots-Tag')
    .flatMap((header) => rulesInHeader(header.toLowerCase(), agent));
  const tagRules = attributes
    .filter(({ name = '' }) => ['robots', agent].includes(name.trim().toLowerCase()))
    .flatMap(({ content = '' }) => content.toLowerCase().split(','));
  // A rule with a value is dropped, so that `max-image-preview: none` is not read as `none`.
  const rules = [...headerRules, ...tagRules]
    .filter((rule) => !rule.includes(':'))
    .flatMap((rule) => rule.split(/[\s;]+/));

  const tagLink = attributes.find(({ rel }) => rel)?.href;
  const headerLink = canonicalInHeaders(response);
  let canonical: Address | undefined;
  if (tagLink) canonical = response.resolve(tagLink);
  else if (headerLink) canonical = resolveAddress(headerLink, response.address);
  return {
    noindex: rules.includes('noindex') || rules.includes('none'),
    nofollow: rules.includes('nofollow') || rules.includes('none'),
    canonical: canonical?.isWeb ? canonical : undefined,
  };
}

/**
 * Returns the rules of an X-Robots-Tag header that apply to `agent`. In `otherbot: noindex, nofollow`, the name applies
 * to every rule up to the next name.
 */
function rulesInHeader(header: string, agent: string): string[] {
  let addressee = agent;
  return header.split(',').flatMap((part) => {
    const [, name, rule = part] = /^([\w-]+) ?:(.*)/s.exec(part.trim()) ?? [];
    if (name && RULE_WITH_VALUE.test(name)) return [];
    addressee = name ?? addressee;
    return addressee === agent || addressee === 'robots' ? rule : [];
  });
}

/** Returns the URL in a header such as `Link: <https://example.gov/a>; rel="canonical"`. */
function canonicalInHeaders({ headers }: Response): string | undefined {
  const links = headers.getAll('Link').flatMap((header) => header.split('<').map((link) => link.split('>')));
  return links.find(([, parameters = '']) => /; ?rel ?= ?"?canonical\b/i.test(parameters))?.[0];
}
