import type { SpiderMiddleware } from '../../api/components.js';
import { Delegation } from '../../api/spider.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { checkOptions, isPlainObject, toList, type OneOrMany } from '../../base/options.js';
import type { Response } from '../../http/response.js';
import type { ItemDefinition } from '../../items/define-item.js';
import { ItemLoader, type ItemLoaderOptions } from '../../items/item-loader.js';
import { checkSteps, Compose, Identity, TakeFirst, type LoaderContext, type Step } from '../../items/processors.js';
import { CleanSpaces } from '../../items/text-processors.js';
import { compileCss } from '../../selectors/css/compile.js';
import { compileXpath } from '../../selectors/xpath/compile.js';
import { compileMatcher, ownOptions, type ResponseMatcher } from './matcher.js';

/** CSS as text, or a query with its language. */
export type Query = string | { css: string } | { xpath: string } | { jmespath: string };

/** Where one field comes from. */
export type FieldSource =
  | string
  | ((response: Response) => unknown)
  | (Exclude<Query, string> & {
      /** Processors for the values, in place of `CleanSpaces()`. */
      process?: OneOrMany<Step>;
      /** Keep all values, and not only the first. */
      many?: boolean;
    });

export interface ItemExtractorOptions {
  /** The responses to scrape. By default that is all HTML and XML, or with JMESPath all JSON. */
  match?: ResponseMatcher;
  /** Makes an item of each result, and not one of the page. */
  each?: Query;
  fields: Readonly<Record<string, FieldSource>>;
  /** The kind of the items, from `defineItem`. */
  item?: Pick<ItemDefinition, 'itemName' | 'fields'>;
  context?: LoaderContext;
}

type Compiled = { language: 'css' | 'xpath' | 'jmespath'; query: string };
const LANGUAGES = ['css', 'xpath', 'jmespath'] as const;
const ADD = { css: 'addCss', xpath: 'addXpath', jmespath: 'addJmes' } as const;

/** Scrapes items by a table of selectors, with no callback. */
export class ItemExtractor implements SpiderMiddleware {
  readonly replacesParse = true;
  private readonly matches: (response: Response) => boolean;
  private readonly each: Compiled | undefined;
  private readonly fillers: ((loader: ItemLoader, response: Response) => unknown)[] = [];
  private readonly loading: ItemLoaderOptions;

  constructor(options: ItemExtractorOptions) {
    const { match, each, fields, item, context } = ownOptions(
      'ItemExtractor',
      options,
      'match each fields item context',
    );
    if (!isPlainObject(fields)) throw new TscrapyError("ItemExtractor needs fields, such as { name: 'h1::text' }.");
    this.each = each === undefined ? undefined : compile(each, 'The "each" of ItemExtractor', []);
    const lists = [] as string[];
    const languages = new Set(this.each && [this.each.language]);
    for (const [field, source] of Object.entries(fields)) {
      if (typeof source === 'function') {
        this.fillers.push((loader, response) => loader.addValue(field, source(response)));
        continue;
      }
      const { language, query } = compile(source, `The field "${field}"`, ['process', 'many']);
      const { process = CleanSpaces(), many = false } = typeof source === 'string' ? {} : source;
      const chain = Compose(...checkSteps(`The process of the field "${field}"`, toList(process)));
      this.fillers.push((loader) => loader[ADD[language]](field, query, chain));
      languages.add(language);
      if (many && !item?.fields[field]?.output) lists.push(field);
    }
    const types = languages.has('jmespath') ? ['json'] : ['html', 'xml'];
    this.matches = compileMatcher(match ?? (({ type }) => types.includes(type)));
    const outputs = Object.fromEntries(lists.map((field) => [field, { output: Identity() }]));
    this.loading = { item, context, fields: outputs, defaultOutputProcessor: TakeFirst() };
  }

  *processResponse(response: Response): Iterable<object> {
    if (!this.matches(response)) return;
    // Each on its own, so that one bad value costs one item.
    for (const selector of this.each ? response[this.each.language](this.each.query) : [undefined]) {
      yield new Delegation('ItemExtractor', () => this.load(response, selector));
    }
  }

  private load(response: Response, selector: ItemLoaderOptions['selector']): object | undefined {
    const loader = new ItemLoader({ ...this.loading, response, selector });
    for (const fill of this.fillers) fill(loader, response);
    const item = loader.loadItem();
    return Object.keys(item).length > 0 ? item : undefined;
  }
}

/** A bad query fails here, before the crawl, and not on every page. */
function compile(source: Query, owner: string, extras: readonly string[]): Compiled {
  const spec: Partial<Record<Compiled['language'], unknown>> = typeof source === 'string' ? { css: source } : source;
  checkOptions(owner, spec, new Set([...LANGUAGES, ...extras]));
  const [language, ...others] = LANGUAGES.filter((name) => name in spec);
  const query = language && spec[language];
  if (!language || others.length > 0 || typeof query !== 'string') {
    throw new TscrapyError(`${owner} needs one query: css, xpath or jmespath.`);
  }
  if (language === 'css') compileCss(query);
  if (language === 'xpath') compileXpath(query);
  return { language, query };
}
