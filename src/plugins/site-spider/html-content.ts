import type { AnyNode, Element } from 'domhandler';
import { detach } from '../../base/text/detach.js';
import type { Response } from '../../http/response.js';
import { childrenOf, closest, findElements, isElement, isText, textOf } from '../../selectors/html/tree.js';
import { oneLine, toIsoDate, type Content } from './page.js';

const set = (names: string): ReadonlySet<string> => new Set(names.split(' '));
const UNSEEN = set('head title script style template noscript svg canvas iframe object select textarea button dialog');
const FURNITURE = set('nav aside');
const FURNITURE_ROLES = set('navigation banner contentinfo complementary search dialog');
const INLINE = set(
  'a abbr acronym b bdi bdo big cite code data del dfn em font i ins kbd mark nobr q s samp small span strike strong sub sup time tt u var wbr',
);
const DATE_NAMES = ['article:modified_time', 'og:updated_time', 'dcterms.modified', 'datemodified', 'last-modified'];

/** Reads what a search engine wants of an HTML page. */
export function htmlContent(response: Response): Content {
  const root = response.selector.node as AnyNode;
  const named = findElements(
    root,
    ({ name, attribs }) => ['html', 'title', 'meta', 'main'].includes(name) || attribs.role === 'main',
  );
  const meta = metaValues(named.filter(({ name }) => name === 'meta'));
  const first = (...names: string[]): string | null => names.map((name) => meta.get(name)).find(Boolean) ?? null;
  const title = named.find(({ name, parent }) => name === 'title' && !closest(parent, ({ name }) => name === 'svg'));
  const html = named.find(({ name }) => name === 'html')?.attribs;
  const main = named.find(
    ({ name, attribs }) => (name === 'main' || attribs.role === 'main') && !('hidden' in attribs),
  );
  // A page may mark an empty element as its main part, for a link that skips the menu to lead to.
  const inMain = main && readText(main, true);
  const { text, headings } = inMain?.text ? inMain : readText(root, false);
  const copy = (value: string | null | undefined): string | null => (value ? detach(value) : null);
  return {
    title: copy(oneLine(title && textOf(title)) ?? first('og:title') ?? headings[0]),
    description: copy(first('description', 'og:description', 'dc.description')),
    language: copy(oneLine(html?.lang ?? html?.['xml:lang']) ?? first('content-language', 'dc.language')),
    headings: headings.map(detach),
    text: detach(text),
    lastModified: DATE_NAMES.map((name) => toIsoDate(meta.get(name))).find(Boolean) ?? null,
  };
}

function metaValues(tags: readonly Element[]): Map<string, string> {
  const values = new Map<string, string>();
  for (const { attribs } of tags) {
    const name = (attribs.name ?? attribs.property ?? attribs['http-equiv'] ?? attribs.itemprop)?.toLowerCase();
    const value = oneLine(attribs.content);
    if (name && value && !values.has(name)) values.set(name, value);
  }
  return values;
}

/** The parser bounds a tree's depth, so the walk may recurse. */
function readText(root: AnyNode, isMain: boolean): Pick<Content, 'text' | 'headings'> {
  const [pieces, headings]: [string[], string[]] = [[], []];
  const walk = (node: AnyNode, inArticle: boolean, inHeading: boolean): void => {
    if (isText(node)) return void pieces.push(node.data.replace(/\s+/g, ' '));
    if (!('children' in node) || (isElement(node) && node !== root && isLeftOut(node, inArticle))) return;
    const name = isElement(node) ? node.name : '';
    const gap = INLINE.has(name) ? '' : name === 'td' || name === 'th' ? ' ' : '\n';
    const start = pieces.push(gap);
    const isHeading = !inHeading && /^h[1-6]$/.test(name);
    for (const child of childrenOf(node)) walk(child, inArticle || name === 'article', inHeading || isHeading);
    const heading = isHeading && oneLine(pieces.slice(start).join(''));
    if (heading) headings.push(heading);
    pieces.push(gap);
  };
  walk(root, isMain, false);
  const lines = pieces.join('').split('\n');
  return { text: lines.flatMap((line) => oneLine(line) ?? []).join('\n'), headings };
}

/** An article's own header and footer are part of it. The page's are not. */
function isLeftOut({ name, attribs }: Element, inArticle: boolean): boolean {
  if (UNSEEN.has(name) || FURNITURE.has(name) || FURNITURE_ROLES.has(attribs.role ?? '')) return true;
  if (name === 'header' || name === 'footer') return !inArticle;
  return attribs.hidden !== undefined && attribs.hidden !== 'until-found';
}
