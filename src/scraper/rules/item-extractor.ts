import type { SpiderMiddleware } from '../../api/components.js';
import { OutputSource } from '../../api/spider.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { checkOptions, isPlainObject, toList, type OneOrMany } from '../../base/options.js';
import type { Response } from '../../http/response.js';
import type { ItemDefinition } from '../../items/define-item.js';
import { ItemLoader, type ItemLoaderOptions } from '../../items/item-loader.js';
import {
  checkSteps,
  Compose,
  Identity,
  TakeFirst,
  type LoaderContext,
  type ProcessorStep,
} from '../../items/processors.js';
import { CleanSpaces } from '../../items/text-processors.js';
import { compileCss } from '../../selectors/css/compile.js';
import { compileXpath } from '../../selectors/xpath/compile.js';
import { compileMatcher, type ResponseMatcher } from './matcher.js';
import { readOptions } from './middleware-options.js';

/** A CSS selector as a string, or an object that names the query's language. */
export type Query = string | { css: string } | { xpath: string } | { jmespath: string };

/** Says how to get one field's value: a CSS selector, a function of the response, or a query with options. */
export type FieldSource =
  | string
  | ((response: Response) => unknown)
  | (Exclude<Query, string> & {
      /** Processors for the values, in place of `CleanSpaces()`. */
      process?: OneOrMany<ProcessorStep>;
      /** Keep all values, and not only the first. */
      many?: boolean;
    });

/** The options of `ItemExtractor`. */
export interface ItemExtractorOptions {
  /**
   * The responses to scrape. The default is all HTML and XML responses, or all JSON responses if any query is JMESPath.
   */
  match?: ResponseMatcher;
  /** Makes one item from each result of this query, instead of one item from the whole page. */
  each?: Query;
  /** The source of each field, by the field's name. */
  fields: Readonly<Record<string, FieldSource>>;
  /** The definition of the items, from `defineItem`. */
  item?: Pick<ItemDefinition, 'itemName' | 'fields'>;
  /** Passed to the item loader as its context. */
  context?: LoaderContext;
}

const LANGUAGES = ['css', 'xpath', 'jmespath'] as const;
/** The method of `ItemLoader` that runs a query in each language. */
const LOADER_METHODS = { css: 'addCss', xpath: 'addXpath', jmespath: 'addJmes' } as const;
const OPTION_NAMES = ['match', 'each', 'fields', 'item', 'context'];

interface ParsedQuery {
  readonly language: (typeof LANGUAGES)[number];
  readonly query: string;
}

/** A spider middleware that scrapes items with a selector for each field, so that the spider needs no callback. */
export class ItemExtractor implements SpiderMiddleware {
  /** Lets the spider do without a `parse` method. If the spider has one, it still runs. */
  readonly replacesParse = true;
  private readonly matches: (response: Response) => boolean;
  private readonly each: ParsedQuery | undefined;
  /** One function for each field, which adds the field's values to a loader. */
  private readonly fieldFillers: ((loader: ItemLoader, response: Response) => unknown)[] = [];
  private readonly loaderOptions: ItemLoaderOptions;

  constructor(options: ItemExtractorOptions) {
    const { match, each, fields, item, context } = readOptions('ItemExtractor', options, OPTION_NAMES);
    if (!isPlainObject(fields)) throw new TscrapyError("ItemExtractor needs fields, such as { name: 'h1::text' }.");
    this.each = each === undefined ? undefined : parseQuery(each, 'The "each" of ItemExtractor', []);
    const listFields: string[] = [];
    const languages = new Set(this.each ? [this.each.language] : []);
    for (const [field, source] of Object.entries(fields)) {
      if (typeof source === 'function') {
        this.fieldFillers.push((loader, response) => loader.addValue(field, source(response)));
        continue;
      }
      const { language, query } = parseQuery(source, `The field "${field}"`, ['process', 'many']);
      const { process = CleanSpaces(), many = false } = typeof source === 'string' ? {} : source;
      const processor = Compose(...checkSteps(`The process of the field "${field}"`, toList(process)));
      this.fieldFillers.push((loader) => loader[LOADER_METHODS[language]](field, query, processor));
      languages.add(language);
      if (many && !item?.fields[field]?.output) listFields.push(field);
    }
    const defaultTypes = languages.has('jmespath') ? ['json'] : ['html', 'xml'];
    this.matches = compileMatcher(match ?? (({ type }) => defaultTypes.includes(type)));
    // A field keeps only its first value, unless it has `many` or the item's definition gives it an output processor.
    const listOutputs = Object.fromEntries(listFields.map((field) => [field, { output: Identity() }]));
    this.loaderOptions = { item, context, fields: listOutputs, defaultOutputProcessor: TakeFirst() };
  }

  *processResponse(response: Response): Iterable<object> {
    if (!this.matches(response)) return;
    // Without `each` there is one item, whose loader has no selector and so queries the whole response.
    const selectors = this.each ? response[this.each.language](this.each.query) : [undefined];
    // Each item is loaded in its own `OutputSource`, which is run like a callback, so that one bad value costs
    // only one item.
    for (const selector of selectors) {
      yield new OutputSource('ItemExtractor', () => this.load(response, selector));
    }
  }

  /** Loads one item. Returns `undefined` if none of its fields has a value. */
  private load(response: Response, selector: ItemLoaderOptions['selector']): object | undefined {
    const loader = new ItemLoader({ ...this.loaderOptions, response, selector });
    for (const fill of this.fieldFillers) fill(loader, response);
    const item = loader.loadItem();
    return Object.keys(item).length > 0 ? item : undefined;
  }
}

/**
 * Validates a query, so that a bad one fails before the crawl and not on every page. `label` names the query in errors,
 * and `extraOptions` are the keys that its object may have beside the language.
 */
function parseQuery(source: Query, label: string, extraOptions: readonly string[]): ParsedQuery {
  const spec: Partial<Record<ParsedQuery['language'], unknown>> = typeof source === 'string' ? { css: source } : source;
  checkOptions(label, spec, new Set([...LANGUAGES, ...extraOptions]));
  const [language, ...otherLanguages] = LANGUAGES.filter((name) => name in spec);
  const query = language && spec[language];
  if (!language || otherLanguages.length > 0 || typeof query !== 'string') {
    throw new TscrapyError(`${label} needs one query: css, xpath or jmespath.`);
  }
  if (language === 'css') compileCss(query);
  if (language === 'xpath') compileXpath(query);
  return { language, query };
}
