import { createRequire } from 'node:module';
import type { CheerioAPI } from 'cheerio';
import { Utf8Text } from '../../base/text/utf8-text.js';
import { parseHtml } from './html-parser.js';
import { findElements, isInstruction, tooManyNodes, Tree, TREE_LIMITS, type TreeLimits } from './tree.js';
import { parseXml } from './xml-parser.js';

/** `scrapy` shapes the tree as Scrapy does, `browser` as HTML5 says. */
export type HtmlParser = 'scrapy' | 'browser';

// cheerio and parse5 are slow to import and most crawls need neither, so they load on first use.
const require = createRequire(import.meta.url);

/** How a crawl's pages are parsed. */
export interface Parsing extends Partial<TreeLimits> {
  readonly parser?: HtmlParser;
}

class TooDeep extends Error {}

export function parseTree(text: string | Utf8Text, type: 'html' | 'xml', parsing: Parsing): Tree {
  const { maxDepth = TREE_LIMITS.maxDepth, maxNodes = TREE_LIMITS.maxNodes } = parsing;
  const limits = { maxDepth, maxNodes };
  if (type === 'xml') return parseXml(text.toString(), limits);
  try {
    if (parsing.parser === 'browser') return parseAsBrowser(text.toString(), limits);
  } catch (error) {
    // parse5's time grows with the square of the depth, and it cannot be told to close an element.
    if (!(error instanceof TooDeep)) throw error;
  }
  return parseHtml(Utf8Text.from(text), limits);
}

function parseAsBrowser(text: string, { maxDepth, maxNodes }: TreeLimits): Tree {
  const { parse } = require('parse5') as typeof import('parse5');
  const { adapter } = require('parse5-htmlparser2-tree-adapter') as typeof import('parse5-htmlparser2-tree-adapter');
  let depth = 0;
  let elements = 0;
  const treeAdapter: typeof adapter = {
    ...adapter,
    createElement(...parts) {
      if (++elements > maxNodes) throw tooManyNodes(maxNodes);
      return adapter.createElement(...parts);
    },
    onItemPush() {
      if (++depth > maxDepth) throw new TooDeep();
    },
    onItemPop: () => void depth--,
  };
  const document = parse(text, { treeAdapter, scriptingEnabled: false });
  // XPath has no node for the doctype, and knows nothing of the fragment that holds a template's content.
  for (const doctype of document.children.filter(isInstruction)) adapter.detachNode(doctype);
  for (const template of findElements(document, ({ name }) => name === 'template')) {
    const [content] = template.children;
    if (!content || !('children' in content) || 'name' in content) continue;
    template.children = content.children;
    for (const child of content.children) child.parent = template;
  }
  const tree = new Tree(document, false);
  tree.renumber();
  return tree;
}

/** cheerio on the same nodes, so that its edits show in later CSS and XPath queries. */
export function loadCheerio(tree: Tree): CheerioAPI {
  const { load } = require('cheerio/slim') as typeof import('cheerio/slim');
  tree.editable = true;
  tree.forgetIndex();
  return load(tree.document, { xml: { xmlMode: tree.xml, encodeEntities: 'utf8' } });
}
