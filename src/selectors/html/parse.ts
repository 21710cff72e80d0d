import { createRequire } from 'node:module';
import type { CheerioAPI } from 'cheerio';
import { Utf8Text } from '../../base/text/utf8-text.js';
import { parseHtml } from './html-parser.js';
import { findElements, isInstruction, tooManyNodesError, Tree, DEFAULT_TREE_LIMITS, type TreeLimits } from './tree.js';
import { parseXml } from './xml-parser.js';

/** The HTML parser to use. `scrapy` builds the tree that Scrapy would, and `browser` follows the HTML5 standard. */
export type HtmlParser = 'scrapy' | 'browser';

// cheerio and parse5 are slow to import and most crawls need neither, so they load on first use.
const require = createRequire(import.meta.url);

/** The parser and the size limits for a document. */
export interface ParseOptions extends Partial<TreeLimits> {
  readonly parser?: HtmlParser;
}

/** Aborts parse5 when the elements of a page nest deeper than the limit. */
class TooDeepError extends Error {}

/** Parses an HTML or XML document with the parser that `options` selects. */
export function parseTree(text: string | Utf8Text, type: 'html' | 'xml', options: ParseOptions): Tree {
  const { maxDepth = DEFAULT_TREE_LIMITS.maxDepth, maxNodes = DEFAULT_TREE_LIMITS.maxNodes } = options;
  const limits = { maxDepth, maxNodes };
  if (type === 'xml') return parseXml(text.toString(), limits);
  try {
    if (options.parser === 'browser') return parseAsBrowser(text.toString(), limits);
  } catch (error) {
    // parse5's time grows with the square of the depth, and it has no way to flatten deep elements, as the default
    // parser does. A page that nests too deeply therefore falls back to the default parser.
    if (!(error instanceof TooDeepError)) throw error;
  }
  return parseHtml(Utf8Text.from(text), limits);
}

/** Parses HTML with parse5, whose tree adapter is wrapped in order to enforce the limits. */
function parseAsBrowser(text: string, { maxDepth, maxNodes }: TreeLimits): Tree {
  const { parse } = require('parse5') as typeof import('parse5');
  const { adapter } = require('parse5-htmlparser2-tree-adapter') as typeof import('parse5-htmlparser2-tree-adapter');
  let depth = 0;
  let elementCount = 0;
  const treeAdapter: typeof adapter = {
    ...adapter,
    createElement(...parts) {
      elementCount++;
      if (elementCount > maxNodes) throw tooManyNodesError(maxNodes);
      return adapter.createElement(...parts);
    },
    onItemPush() {
      depth++;
      if (depth > maxDepth) throw new TooDeepError();
    },
    onItemPop() {
      depth--;
    },
  };
  const document = parse(text, { treeAdapter, scriptingEnabled: false });
  // XPath has no node for the doctype, nor for the fragment in which parse5 wraps the content of a `template`.
  for (const doctype of document.children.filter(isInstruction)) adapter.detachNode(doctype);
  for (const template of findElements(document, ({ name }) => name === 'template')) {
    const [content] = template.children;
    const isFragment = content !== undefined && 'children' in content && !('name' in content);
    if (!isFragment) continue;
    template.children = content.children;
    for (const child of content.children) child.parent = template;
  }
  const isXml = false;
  const tree = new Tree(document, isXml);
  // Queries sort their results by each node's position in the document, which parse5 does not record.
  tree.renumber();
  return tree;
}

/** Loads cheerio on the tree's own nodes, so that its edits are visible to later CSS and XPath queries. */
export function loadCheerio(tree: Tree): CheerioAPI {
  const { load } = require('cheerio/slim') as typeof import('cheerio/slim');
  // The default parser builds nodes on demand from an index of the page. cheerio needs them all, and may move them.
  tree.isEditable = true;
  tree.discardIndex();
  return load(tree.document, { xml: { xmlMode: tree.xml, encodeEntities: 'utf8' } });
}
