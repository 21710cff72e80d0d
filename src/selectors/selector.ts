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
import { loadCheerio, parseTree, type Parsing } from './html/parse.js';
import { serialize } from './html/serialize.js';
import { isAttribute, isElement, textOf, type Tree, type TreeNode } from './html/tree.js';
import { JsonSelector, JsonSelectorList, parseJson } from './json/json-selector.js';
import { checkQuery, notData } from './query/misuse.js';
import { findMatches, toGlobal } from './query/pattern.js';
import { compileXpath, evaluateXpath } from './xpath/compile.js';
import { toText, type Scope } from './xpath/values.js';

export interface SelectorOptions extends Parsing {
  type?: 'html' | 'xml';
  /** Namespace URIs by the prefix that queries will use. */
  namespaces?: Namespaces;
}

/** The values of a query's `$variables`, and any `namespaces` that only this query needs. */
export type XpathVariables = Record<string, string | number | boolean | Namespaces>;

const OPTIONS = new Set(['type', 'namespaces', 'parser', 'maxDepth', 'maxNodes']);

/** What the selectors of one document share. The text is parsed when a query first needs the tree. */
class Source implements Scope {
  readonly variables = {};
  namespaces: Namespaces;
  private parsed: Tree | undefined;
  private cheerio: CheerioAPI | undefined;

  constructor(
    readonly text: string | Utf8Text,
    private readonly options: SelectorOptions,
  ) {
    this.namespaces = options.namespaces ?? {};
  }

  get tree(): Tree {
    return (this.parsed ??= parseTree(this.text, this.options.type ?? 'html', this.options));
  }

  get $(): CheerioAPI {
    return (this.cheerio ??= loadCheerio(this.tree));
  }
}

/** A document, or one result of a query on it. */
export class Selector {
  readonly #source: Source;
  readonly #value: TreeNode | string | undefined;

  constructor(text: string, options?: SelectorOptions);
  /** @internal */
  constructor(text: string | Utf8Text, options: SelectorOptions);
  /** @internal */
  constructor(source: Source, value: TreeNode | string);
  constructor(text: string | Utf8Text | Source, second: SelectorOptions | TreeNode | string = {}) {
    if (text instanceof Source) {
      this.#source = text;
      this.#value = second as TreeNode | string;
      return;
    }
    if (typeof text !== 'string' && !(text instanceof Utf8Text)) {
      throw new TscrapyError(`A Selector takes text, not ${describeValue(text)}.`);
    }
    checkOptions('Selector', second, OPTIONS);
    const { type = 'html' } = second as { type?: unknown };
    if (type !== 'html' && type !== 'xml') {
      throw new TscrapyError(`A Selector's type is "html" or "xml", not ${describeValue(type)}.`);
    }
    this.#source = new Source(text, second as SelectorOptions);
  }

  /** The selected node of the domhandler tree, or the string that an XPath expression computed. */
  get root(): TreeNode | string {
    this.#source.tree.forgetIndex();
    return this.node;
  }

  /** @internal `root`, for code that only reads it. */
  get node(): TreeNode | string {
    return this.#value ?? this.#source.tree.root;
  }

  /** @internal Nobody can have changed the document since it was parsed. */
  get isAsParsed(): boolean {
    return this.#source.tree.isIndexed;
  }

  /** @internal As `Tree.named`. */
  elementsNamed(names: readonly string[]): Element[] {
    const { node } = this;
    return typeof node === 'string' || isAttribute(node) ? [] : this.#source.tree.named(node, names);
  }

  /** cheerio on the whole document. It shares the tree, so its edits show in later queries. */
  get $(): CheerioAPI {
    return this.#source.$;
  }

  /** The attributes of the selected element. */
  get attrib(): Record<string, string> {
    const { node } = this;
    if (typeof node === 'string' || !isElement(node)) return {};
    return Object.fromEntries(Object.entries(node.attribs).map(([name, value]) => [name, detach(value)]));
  }

  /** Selects by CSS, with `::text` and `::attr(name)`. The element itself can match. */
  css(query: string): SelectorList {
    const { node } = this;
    return this.#wrap(typeof node === 'string' ? [] : evaluateCss(checkQuery(query), node, this.#source));
  }

  /** Selects by XPath 1.0. A boolean result reads as `1` or `0`. */
  xpath(query: string, variables?: XpathVariables): SelectorList {
    const { node } = this;
    compileXpath(checkQuery(query));
    if (typeof node === 'string') return this.#wrap([]);
    const { tree, namespaces } = this.#source;
    const own = typeof variables?.namespaces === 'object' ? variables.namespaces : {};
    const scope = variables ? { tree, variables, namespaces: { ...namespaces, ...own } } : this.#source;
    const value = evaluateXpath(query, node, scope);
    return this.#wrap(Array.isArray(value) ? value : [toText(typeof value === 'boolean' ? Number(value) : value)]);
  }

  /** Selects by JMESPath in the JSON that is this text, attribute or element's content. */
  jmespath(query: string): JsonSelectorList {
    const value = this.#value ?? this.#source.text.toString();
    const text = typeof value === 'string' ? value : textOf(value);
    return new JsonSelector(parseJson(text, () => `The selected text ${describeValue(text)}`)).jmespath(query);
  }

  /** The objects of the JSON-LD scripts in it. The type is the caller's word, and is not checked. */
  jsonLd<T = Record<string, unknown>>(options: JsonLdOptions = {}): T[] {
    return findJsonLd(this.node, options) as T[];
  }

  /** Takes the node out of its document, so that later queries miss it. */
  drop(): void {
    Selector.dropAll([this]);
  }

  /** @internal */
  static dropAll(selectors: readonly Selector[]): void {
    // A list may hold nodes of several documents.
    for (const source of new Set(selectors.map((selector) => selector.#source))) {
      const nodes = selectors.filter((selector) => selector.#source === source).map(({ node }) => node);
      dropNodes(nodes, source.tree);
    }
  }

  /** Strips the whole document of its namespaces, so that queries use plain names. */
  removeNamespaces(): void {
    removeNamespaces(this.#source.tree);
  }

  /** Lets every query on this document use `prefix` for the namespace. */
  registerNamespace(prefix: string, uri: string): void {
    this.#source.namespaces = { ...this.#source.namespaces, [prefix]: uri };
  }

  /** The value of text or an attribute, or the markup of an element. */
  get(): string {
    const { node } = this;
    return detach(typeof node === 'string' ? node : serialize(node, this.#source.tree.xml));
  }

  getAll(): string[] {
    return [this.get()];
  }

  /** Every match in `get()`: its groups if it has any, or only the group named `extract`. */
  re(pattern: RegExp | string): string[] {
    const texts = findMatches(this.get(), toGlobal(pattern));
    // Decoding the two entities that stand for markup would make text look like tags.
    return texts.map((text) => detach(text.replace(/&(?!amp;|lt;)#?\w+;/g, (entity) => decodeHTML(entity))));
  }

  reFirst(pattern: RegExp | string): string | null;
  reFirst<T>(pattern: RegExp | string, fallback: T): string | T;
  reFirst(pattern: RegExp | string, fallback: unknown = null): unknown {
    return this.re(pattern)[0] ?? fallback;
  }

  toString(): string {
    return this.get();
  }

  /** @internal How the shell and `console.log` show it. */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `Selector ${describeValue(this.get())}`;
  }

  toJSON(): never {
    throw notData();
  }

  #wrap(values: readonly (TreeNode | string)[]): SelectorList {
    const list = new SelectorList();
    for (const value of values) list.push(new Selector(this.#source, value));
    return list;
  }
}

/** The results of a query: an array of selectors whose methods apply to them all. */
export class SelectorList extends Array<Selector> {
  /** `map` and its kin give plain arrays, since what they hold need not be selectors. */
  static override get [Symbol.species](): ArrayConstructor {
    return Array;
  }

  /** The attributes of the first element. */
  get attrib(): Record<string, string> {
    return this[0]?.attrib ?? {};
  }

  css(query: string): SelectorList {
    if (this.length === 0) compileCss(checkQuery(query));
    return this.#join((selector) => selector.css(query));
  }

  xpath(query: string, variables?: XpathVariables): SelectorList {
    if (this.length === 0) compileXpath(checkQuery(query));
    return this.#join((selector) => selector.xpath(query, variables));
  }

  jmespath(query: string): JsonSelectorList {
    return JsonSelectorList.join(this.flatMap((selector) => selector.jmespath(query)));
  }

  /** Takes all the nodes out of their document. */
  drop(): void {
    Selector.dropAll(this);
  }

  override slice(start?: number, end?: number): SelectorList {
    return SelectorList.from(super.slice(start, end)) as SelectorList;
  }

  override filter(keep: (selector: Selector, index: number, all: Selector[]) => unknown): SelectorList {
    return SelectorList.from(super.filter(keep)) as SelectorList;
  }

  /** The first result, or `null` when there is none. */
  get(): string | null;
  get<T>(fallback: T): string | T;
  get(fallback: unknown = null): unknown {
    return this[0]?.get() ?? fallback;
  }

  getAll(): string[] {
    return Array.from(this, (selector) => selector.get());
  }

  re(pattern: RegExp | string): string[] {
    return this.flatMap((selector) => selector.re(pattern));
  }

  reFirst(pattern: RegExp | string): string | null;
  reFirst<T>(pattern: RegExp | string, fallback: T): string | T;
  reFirst(pattern: RegExp | string, fallback: unknown = null): unknown {
    return this.re(pattern)[0] ?? fallback;
  }

  toJSON(): never {
    throw notData();
  }

  #join(select: (selector: Selector) => SelectorList): SelectorList {
    const list = new SelectorList();
    for (const selector of this) for (const found of select(selector)) list.push(found);
    return list;
  }
}
