import type { CheerioAPI } from 'cheerio';
import type { Element } from 'domhandler';
import { decodeHTML } from 'entities/decode';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { checkOptions } from '../base/options.js';
import { detach } from '../base/text/detach.js';
import { Utf8Text } from '../base/text/utf8-text.js';
import { compileCss, evaluateCss } from './css/compile.js';
import { findJsonLd, type JsonLdOptions } from './extract/json-ld.js';
import { dropNodes, removeNamespaces } from './html/edit.js';
import type { Namespaces } from './html/namespaces.js';
import { loadCheerio, parseTree, type ParseOptions } from './html/parse.js';
import { serialize } from './html/serialize.js';
import { isAttribute, isElement, textOf, type Tree, type TreeNode } from './html/tree.js';
import { JsonSelector, JsonSelectorList, parseJson } from './json/json-selector.js';
import { checkQuery, selectorInItemError } from './query/misuse.js';
import { findMatches, toGlobal } from './query/pattern.js';
import { compileXpath, evaluateXpath } from './xpath/compile.js';
import { toText, type QueryScope } from './xpath/values.js';

/** The options of the `Selector` constructor. */
export interface SelectorOptions extends ParseOptions {
  /** The kind of document. The default is `html`. */
  type?: 'html' | 'xml';
  /** Namespace URIs by the prefix that queries will use. */
  namespaces?: Namespaces;
}

/** The values of a query's `$variables`, and any `namespaces` that only this query needs. */
export type XpathVariables = Record<string, string | number | boolean | Namespaces>;

const OPTION_NAMES = new Set(['type', 'namespaces', 'parser', 'maxDepth', 'maxNodes']);

/** What the selectors of one document share. The text is parsed when a query first needs the tree. */
class SharedDocument implements QueryScope {
  readonly variables = {};
  namespaces: Namespaces;
  private parsedTree: Tree | undefined;
  private cheerio: CheerioAPI | undefined;

  constructor(
    readonly text: string | Utf8Text,
    private readonly options: SelectorOptions,
  ) {
    this.namespaces = options.namespaces ?? {};
  }

  get tree(): Tree {
    this.parsedTree ??= parseTree(this.text, this.options.type ?? 'html', this.options);
    return this.parsedTree;
  }

  get $(): CheerioAPI {
    this.cheerio ??= loadCheerio(this.tree);
    return this.cheerio;
  }
}

/** Any entity but `&amp;` and `&lt;`. Decoding those two would make text look like markup. */
const DECODABLE_ENTITY = /&(?!amp;|lt;)#?\w+;/g;

/**
 * An HTML or XML document, or one result of a query on it. Queries return lists of selectors, so they can be chained.
 *
 * @example
 * const page = new Selector('<ul><li><a href="/a">First</a></li></ul>');
 * page.css('a::text').get(); // 'First'
 * page.css('li').xpath('./a/@href').getAll(); // ['/a']
 */
export class Selector {
  readonly #source: SharedDocument;
  /** The selected node or computed string. It is `undefined` in the selector for the complete document. */
  readonly #value: TreeNode | string | undefined;

  constructor(text: string, options?: SelectorOptions);
  /** @internal */
  constructor(text: string | Utf8Text, options: SelectorOptions);
  /** @internal */
  constructor(source: SharedDocument, value: TreeNode | string);
  constructor(text: string | Utf8Text | SharedDocument, optionsOrValue: SelectorOptions | TreeNode | string = {}) {
    if (text instanceof SharedDocument) {
      this.#source = text;
      this.#value = optionsOrValue as TreeNode | string;
      return;
    }
    if (typeof text !== 'string' && !(text instanceof Utf8Text)) {
      throw new TscrapyError(`A Selector takes text, not ${describeValue(text)}.`);
    }
    checkOptions('Selector', optionsOrValue, OPTION_NAMES);
    const { type = 'html' } = optionsOrValue as { type?: unknown };
    if (type !== 'html' && type !== 'xml') {
      throw new TscrapyError(`A Selector's type is "html" or "xml", not ${describeValue(type)}.`);
    }
    this.#source = new SharedDocument(text, optionsOrValue as SelectorOptions);
  }

  /** The selected node of the domhandler tree, or the string that an XPath expression computed. */
  get root(): TreeNode | string {
    // Nodes are normally built lazily from an index of the page. The caller may change them, or read their `children`
    // directly, so all are built now and the index is dropped.
    this.#source.tree.discardIndex();
    return this.node;
  }

  /** @internal Like `root`, but keeps the tree's index. The caller must not change the node. */
  get node(): TreeNode | string {
    return this.#value ?? this.#source.tree.root;
  }

  /** @internal Whether the document is certain to be unchanged since it was parsed. */
  get isUnmodified(): boolean {
    // The index is the compact form in which an HTML page is first parsed. It is dropped before any node can be edited.
    return this.#source.tree.isIndexed;
  }

  /** @internal Returns the elements with one of `names` in and under this node. See `Tree.findByName`. */
  elementsNamed(names: readonly string[]): Element[] {
    const { node } = this;
    return typeof node === 'string' || isAttribute(node) ? [] : this.#source.tree.findByName(node, names);
  }

  /** The cheerio API for the complete document. It shares the tree, so its edits are visible to later queries. */
  get $(): CheerioAPI {
    return this.#source.$;
  }

  /** The attributes of the selected element. The object is empty if the selector is not for an element. */
  get attrib(): Record<string, string> {
    const { node } = this;
    if (typeof node === 'string' || !isElement(node)) return {};
    return Object.fromEntries(Object.entries(node.attribs).map(([name, value]) => [name, detach(value)]));
  }

  /** Selects by CSS, including `::text` and `::attr(name)`. The selected element itself can match too. */
  css(query: string): SelectorList {
    const { node } = this;
    return this.#wrap(typeof node === 'string' ? [] : evaluateCss(checkQuery(query), node, this.#source));
  }

  /**
   * Selects by XPath 1.0. `variables` supplies the query's `$variables`. A result that is not a node becomes a string,
   * and a boolean becomes `'1'` or `'0'`.
   */
  xpath(query: string, variables?: XpathVariables): SelectorList {
    const { node } = this;
    // An invalid query must throw even if there is no node to run it on.
    compileXpath(checkQuery(query));
    if (typeof node === 'string') return this.#wrap([]);
    const { tree, namespaces } = this.#source;
    const queryNamespaces = typeof variables?.namespaces === 'object' ? variables.namespaces : {};
    const scope = variables ? { tree, variables, namespaces: { ...namespaces, ...queryNamespaces } } : this.#source;
    const value = evaluateXpath(query, node, scope);
    if (Array.isArray(value)) return this.#wrap(value);
    const scalar = typeof value === 'boolean' ? Number(value) : value;
    return this.#wrap([toText(scalar)]);
  }

  /** Parses the selected text, attribute or element content as JSON, and selects from it by JMESPath. */
  jmespath(query: string): JsonSelectorList {
    const value = this.#value ?? this.#source.text.toString();
    const text = typeof value === 'string' ? value : textOf(value);
    return new JsonSelector(parseJson(text, () => `The selected text ${describeValue(text)}`)).jmespath(query);
  }

  /** Returns the objects of the JSON-LD scripts in and under this node. The type `T` is not checked at run time. */
  jsonLd<T = Record<string, unknown>>(options: JsonLdOptions = {}): T[] {
    return findJsonLd(this.node, options) as T[];
  }

  /** Removes the node from its document, so that later queries do not find it. */
  drop(): void {
    Selector.dropAll([this]);
  }

  /** @internal */
  static dropAll(selectors: readonly Selector[]): void {
    // The selectors may belong to different documents.
    for (const source of new Set(selectors.map((selector) => selector.#source))) {
      const nodes = selectors.filter((selector) => selector.#source === source).map(({ node }) => node);
      dropNodes(nodes, source.tree);
    }
  }

  /** Removes all namespaces from the document, so that queries can use names without prefixes. */
  removeNamespaces(): void {
    removeNamespaces(this.#source.tree);
  }

  /** Lets every query on this document use `prefix` for the namespace. */
  registerNamespace(prefix: string, uri: string): void {
    this.#source.namespaces = { ...this.#source.namespaces, [prefix]: uri };
  }

  /** Returns the value of a text or an attribute, or the markup of an element. */
  get(): string {
    const { node } = this;
    // `detach` copies the string, so that keeping a small result does not keep the complete page in memory.
    return detach(typeof node === 'string' ? node : serialize(node, this.#source.tree.xml));
  }

  /** Returns the result of `get()` in an array. */
  getAll(): string[] {
    return [this.get()];
  }

  /**
   * Applies a regular expression to the result of `get()`. Each match contributes its group named `extract` if it has
   * one, or else all its groups, or else the complete match. Entities other than `&amp;` and `&lt;` are decoded.
   */
  re(pattern: RegExp | string): string[] {
    const texts = findMatches(this.get(), toGlobal(pattern));
    return texts.map((text) => detach(text.replace(DECODABLE_ENTITY, (entity) => decodeHTML(entity))));
  }

  /** Returns the first result of `re()`, or else `fallback`, which defaults to `null`. */
  reFirst(pattern: RegExp | string): string | null;
  reFirst<T>(pattern: RegExp | string, fallback: T): string | T;
  reFirst(pattern: RegExp | string, fallback: unknown = null): unknown {
    return this.re(pattern)[0] ?? fallback;
  }

  toString(): string {
    return this.get();
  }

  /** @internal Formats the selector for `tscrapy shell` and `console.log`. */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `Selector ${describeValue(this.get())}`;
  }

  /** Always throws, because a selector in an item means that a call to `get()` was forgotten. */
  toJSON(): never {
    throw selectorInItemError();
  }

  #wrap(values: readonly (TreeNode | string)[]): SelectorList {
    const list = new SelectorList();
    for (const value of values) list.push(new Selector(this.#source, value));
    return list;
  }
}

/** The results of a query: an array of selectors whose methods apply to them all. */
export class SelectorList extends Array<Selector> {
  /** Makes `map` and similar methods return plain arrays, because their results need not be selectors. */
  static override get [Symbol.species](): ArrayConstructor {
    return Array;
  }

  /** The attributes of the first result. The object is empty if there is no result, or if it is not an element. */
  get attrib(): Record<string, string> {
    return this[0]?.attrib ?? {};
  }

  /** Runs a CSS query on each selector, and returns all the results in one list. */
  css(query: string): SelectorList {
    // An invalid query must throw even if the list is empty.
    if (this.length === 0) compileCss(checkQuery(query));
    return this.#join((selector) => selector.css(query));
  }

  /** Runs an XPath query on each selector, and returns all the results in one list. */
  xpath(query: string, variables?: XpathVariables): SelectorList {
    if (this.length === 0) compileXpath(checkQuery(query));
    return this.#join((selector) => selector.xpath(query, variables));
  }

  /** Runs a JMESPath query on the JSON in each selector, and returns all the results in one list. */
  jmespath(query: string): JsonSelectorList {
    return JsonSelectorList.join(this.flatMap((selector) => selector.jmespath(query)));
  }

  /** Removes all the selected nodes from their documents. */
  drop(): void {
    Selector.dropAll(this);
  }

  override slice(start?: number, end?: number): SelectorList {
    return SelectorList.from(super.slice(start, end)) as SelectorList;
  }

  override filter(keep: (selector: Selector, index: number, all: Selector[]) => unknown): SelectorList {
    return SelectorList.from(super.filter(keep)) as SelectorList;
  }

  /** Returns the first result as a string, or else `fallback`, which defaults to `null`. */
  get(): string | null;
  get<T>(fallback: T): string | T;
  get(fallback: unknown = null): unknown {
    return this[0]?.get() ?? fallback;
  }

  /** Returns every result as a string. */
  getAll(): string[] {
    return Array.from(this, (selector) => selector.get());
  }

  /** Applies `Selector.re` to each selector, and returns all the strings in one array. */
  re(pattern: RegExp | string): string[] {
    return this.flatMap((selector) => selector.re(pattern));
  }

  /** Returns the first result of `re()`, or else `fallback`, which defaults to `null`. */
  reFirst(pattern: RegExp | string): string | null;
  reFirst<T>(pattern: RegExp | string, fallback: T): string | T;
  reFirst(pattern: RegExp | string, fallback: unknown = null): unknown {
    return this.re(pattern)[0] ?? fallback;
  }

  /** Always throws, because a selector in an item means that a call to `get()` or `getAll()` was forgotten. */
  toJSON(): never {
    throw selectorInItemError();
  }

  #join(select: (selector: Selector) => SelectorList): SelectorList {
    const list = new SelectorList();
    for (const selector of this) for (const found of select(selector)) list.push(found);
    return list;
  }
}
