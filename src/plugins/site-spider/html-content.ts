import type { AnyNode, Element } from 'domhandler';
import { detach } from '../../base/text/detach.js';
import type { Response } from '../../http/response.js';
import { childrenOf, closest, findElements, isElement, isText, textOf } from '../../selectors/html/tree.js';
import { toSingleLine, toIsoDate, type PageContent } from './page.js';

const nameSet = (names: string): ReadonlySet<string> => new Set(names.split(' '));
const NON_CONTENT_ELEMENTS = nameSet(
  'head title script style template noscript svg canvas iframe object select textarea button dialog',
);
const BOILERPLATE_ELEMENTS = nameSet('nav aside');
const BOILERPLATE_ROLES = nameSet('navigation banner contentinfo complementary search dialog');
const INLINE_ELEMENTS = nameSet(
  'a abbr acronym b bdi bdo big cite code data del dfn em font i ins kbd mark nobr q s samp small span strike strong sub sup time tt u var wbr',
);
/** The names of the meta tags that say when a page changed, in order of preference. */
const DATE_META_NAMES = [
  'article:modified_time',
  'og:updated_time',
  'dcterms.modified',
  'datemodified',
  'last-modified',
];

/** Extracts what a search engine needs from an HTML page: its title, description, language, headings and main text. */
export function readHtmlContent(response: Response): PageContent {
  const root = response.selector.node as AnyNode;
  const metadataAndMain = findElements(
    root,
    ({ name, attribs }) => ['html', 'title', 'meta', 'main'].includes(name) || attribs.role === 'main',
  );
  const meta = metaValues(metadataAndMain.filter(({ name }) => name === 'meta'));
  const firstMetaValue = (...names: string[]): string | null =>
    names.map((name) => meta.get(name)).find(Boolean) ?? null;
  const title = metadataAndMain.find(
    ({ name, parent }) => name === 'title' && !closest(parent, ({ name }) => name === 'svg'),
  );
  const htmlAttributes = metadataAndMain.find(({ name }) => name === 'html')?.attribs;
  const main = metadataAndMain.find(
    ({ name, attribs }) => (name === 'main' || attribs.role === 'main') && !('hidden' in attribs),
  );
  // The main element may be empty, as a mere target for a "skip to content" link. The complete page is read then.
  const mainContent = main && readText(main, true);
  const { text, headings } = mainContent?.text ? mainContent : readText(root, false);
  // `detach` copies a string, so that an item does not keep the complete page in memory.
  const detachOrNull = (value: string | null | undefined): string | null => (value ? detach(value) : null);
  return {
    // `toSingleLine` returns `null` for blank text, so an empty title falls back too.
    title: detachOrNull(toSingleLine(title && textOf(title)) ?? firstMetaValue('og:title') ?? headings[0]),
    description: detachOrNull(firstMetaValue('description', 'og:description', 'dc.description')),
    language: detachOrNull(
      toSingleLine(htmlAttributes?.lang ?? htmlAttributes?.['xml:lang']) ??
        firstMetaValue('content-language', 'dc.language'),
    ),
    headings: headings.map(detach),
    text: detach(text),
    lastModified: DATE_META_NAMES.map((name) => toIsoDate(meta.get(name))).find(Boolean) ?? null,
  };
}

/** Returns the first content for each lower-case name of a meta tag. */
function metaValues(tags: readonly Element[]): Map<string, string> {
  const values = new Map<string, string>();
  for (const { attribs } of tags) {
    const name = (attribs.name ?? attribs.property ?? attribs['http-equiv'] ?? attribs.itemprop)?.toLowerCase();
    const value = toSingleLine(attribs.content);
    if (name && value && !values.has(name)) values.set(name, value);
  }
  return values;
}

/** Returns the text that separates an element from its neighbours. */
function separatorAround(name: string): string {
  if (INLINE_ELEMENTS.has(name)) return '';
  return name === 'td' || name === 'th' ? ' ' : '\n';
}

/**
 * Returns the text under `root`, with one line for each block, and its headings. `isMain` says that `root` is the
 * page's main element.
 */
function readText(root: AnyNode, isMain: boolean): Pick<PageContent, 'text' | 'headings'> {
  const pieces: string[] = [];
  const headings: string[] = [];
  // The parser limits the depth of the tree, so this recursion cannot overflow the stack.
  const walk = (node: AnyNode, inMainOrArticle: boolean, inHeading: boolean): void => {
    if (isText(node)) {
      pieces.push(node.data.replace(/\s+/g, ' '));
      return;
    }
    if (!('children' in node)) return;
    if (isElement(node) && node !== root && isExcluded(node, inMainOrArticle)) return;
    const name = isElement(node) ? node.name : '';
    const separator = separatorAround(name);
    pieces.push(separator);
    const contentStart = pieces.length;
    const isHeading = !inHeading && /^h[1-6]$/.test(name);
    for (const child of childrenOf(node)) walk(child, inMainOrArticle || name === 'article', inHeading || isHeading);
    const heading = isHeading ? toSingleLine(pieces.slice(contentStart).join('')) : null;
    if (heading) headings.push(heading);
    pieces.push(separator);
  };
  walk(root, isMain, false);
  const lines = pieces.join('').split('\n');
  return { text: lines.flatMap((line) => toSingleLine(line) ?? []).join('\n'), headings };
}

/**
 * Whether an element is left out of the text. A header or a footer is kept only inside the main element or an article.
 * Elsewhere it belongs to the site's layout.
 */
function isExcluded({ name, attribs }: Element, inMainOrArticle: boolean): boolean {
  if (NON_CONTENT_ELEMENTS.has(name) || BOILERPLATE_ELEMENTS.has(name) || BOILERPLATE_ROLES.has(attribs.role ?? '')) {
    return true;
  }
  if (name === 'header' || name === 'footer') return !inMainOrArticle;
  // A browser reveals `until-found` content when the user searches the page, so it is part of the text.
  return attribs.hidden !== undefined && attribs.hidden !== 'until-found';
}
