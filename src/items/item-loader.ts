import { CloseSpider, describeValue, toError, TscrapyError } from '../base/errors/errors.js';
import { checkOptions, toList, type OneOrMany } from '../base/options.js';
import { Response } from '../http/response.js';
import type { JsonSelector, JsonSelectorList } from '../selectors/json/json-selector.js';
import type { Selector, SelectorList } from '../selectors/selector.js';
import { checkFields, definitionOf, type FieldProcessors, type ItemDefinition } from './define-item.js';
import type { Item } from './item.js';
import { checkSteps, Compose, toValues, type LoaderContext, type Processor, type ProcessorStep } from './processors.js';

/** The options of the `ItemLoader` constructor. */
export interface ItemLoaderOptions<T extends object = Item> {
  /** The response that queries run on, unless there is a `selector`. Links are resolved against it. */
  response?: Response;
  /** The part of a page or of a JSON value that queries run on. */
  selector?: Selector | SelectorList | JsonSelector | JsonSelectorList;
  /** A definition from `defineItem`, or an object to fill. */
  item?: ((fields: T) => T) | object;
  /** Values that are passed to every processor. */
  context?: LoaderContext;
  /** Processors by field. They take precedence over those of a subclass and of the item's definition. */
  fields?: Readonly<Record<string, FieldProcessors>>;
  /** The input processor of the fields that have none of their own. */
  defaultInputProcessor?: Processor;
  /** The output processor of the fields that have none of their own. */
  defaultOutputProcessor?: Processor;
}

type Field<T> = keyof T & string;
type Queries = OneOrMany<string>;
/** A chain of processors, of which the first receives a `Value`. */
type ProcessorChain<Value> = [] | [ProcessorStep<Value>, ...ProcessorStep[]];

const OPTION_NAMES = new Set(
  'response selector item context fields defaultInputProcessor defaultOutputProcessor'.split(' '),
);

/**
 * Collects the values of an item's fields and cleans them. Each added value passes through the field's input processor.
 * `loadItem` then passes all of a field's values through its output processor. A subclass can set the processors of a
 * field `name` as the members `nameIn` and `nameOut`.
 *
 * @example
 * const loader = new ItemLoader({ response, defaultOutputProcessor: TakeFirst() });
 * loader.addCss('title', 'h1::text', CleanSpaces());
 * loader.addCss('price', '.price::text', ToNumber());
 * yield loader.loadItem();
 */
export class ItemLoader<T extends object = Item> {
  defaultInputProcessor?: Processor;
  defaultOutputProcessor?: Processor;
  /** The values that are passed to every processor, including `response`. */
  readonly context: LoaderContext;
  readonly #options: ItemLoaderOptions<T>;
  readonly #item: object;
  /** The collected values by field. Nested loaders share this map with their root. */
  #values = new Map<string, unknown[]>();
  /** The loader that owns the item and the processors. It is this loader, unless this loader is nested. */
  #root: ItemLoader<T> = this;

  constructor(options: ItemLoaderOptions<T> = {}) {
    if (options instanceof Response) throw new TscrapyError('ItemLoader takes options: new ItemLoader({ response }).');
    checkOptions('ItemLoader', options, OPTION_NAMES);
    checkFields(options.fields ?? {}, ['input', 'output']);
    const { item = {}, response, context } = options;
    this.#options = options;
    const isDefinition = typeof item === 'function' && 'schema' in item;
    this.#item = isDefinition ? (item as unknown as ItemDefinition)({}) : item;
    if (typeof this.#item !== 'object' || this.#item === null) {
      throw new TscrapyError(
        `A loader's item is an object or comes from defineItem, and is not ${describeValue(item)}.`,
      );
    }
    this.context = { response, ...context };
  }

  /** Passes the value through `steps` and the field's input processor, and adds the results to the field. */
  addValue<V>(field: Field<T>, value: V, ...steps: ProcessorChain<NonNullable<V>>): this {
    const values = this.#processInput(field, value, steps);
    if (values.length > 0) this.#values.set(field, [...this.getCollectedValues(field), ...values]);
    return this;
  }

  /** Like `addValue`, for the results of one or more CSS queries. */
  addCss(field: Field<T>, queries: Queries, ...steps: ProcessorChain<string[]>): this {
    return this.addValue(field, this.#select('css', queries) as string[], ...steps);
  }

  /** Like `addValue`, for the results of one or more XPath queries. */
  addXpath(field: Field<T>, queries: Queries, ...steps: ProcessorChain<string[]>): this {
    return this.addValue(field, this.#select('xpath', queries) as string[], ...steps);
  }

  /** Like `addValue`, for the results of one or more JMESPath queries. */
  addJmes(field: Field<T>, queries: Queries, ...steps: ProcessorChain<unknown[]>): this {
    return this.addValue(field, this.#select('jmespath', queries), ...steps);
  }

  /** Like `addValue`, but discards the values that the field already has. */
  replaceValue<V>(field: Field<T>, value: V, ...steps: ProcessorChain<NonNullable<V>>): this {
    this.#values.set(field, this.#processInput(field, value, steps));
    return this;
  }

  /** Like `replaceValue`, for the results of one or more CSS queries. */
  replaceCss(field: Field<T>, queries: Queries, ...steps: ProcessorChain<string[]>): this {
    return this.replaceValue(field, this.#select('css', queries) as string[], ...steps);
  }

  /** Like `replaceValue`, for the results of one or more XPath queries. */
  replaceXpath(field: Field<T>, queries: Queries, ...steps: ProcessorChain<string[]>): this {
    return this.replaceValue(field, this.#select('xpath', queries) as string[], ...steps);
  }

  /** Like `replaceValue`, for the results of one or more JMESPath queries. */
  replaceJmes(field: Field<T>, queries: Queries, ...steps: ProcessorChain<unknown[]>): this {
    return this.replaceValue(field, this.#select('jmespath', queries), ...steps);
  }

  /** Passes the value through `steps` and returns the result, without adding it to a field. */
  getValue<V>(value: V, ...steps: ProcessorChain<NonNullable<V>>): unknown {
    return this.#applySteps(value, steps);
  }

  /** Like `getValue`, for the results of one or more CSS queries. */
  getCss(queries: Queries, ...steps: ProcessorChain<string[]>): unknown {
    return this.getValue(this.#select('css', queries) as string[], ...steps);
  }

  /** Like `getValue`, for the results of one or more XPath queries. */
  getXpath(queries: Queries, ...steps: ProcessorChain<string[]>): unknown {
    return this.getValue(this.#select('xpath', queries) as string[], ...steps);
  }

  /** Like `getValue`, for the results of one or more JMESPath queries. */
  getJmes(queries: Queries, ...steps: ProcessorChain<unknown[]>): unknown {
    return this.getValue(this.#select('jmespath', queries), ...steps);
  }

  /** Returns a loader that fills the same item, and whose queries are relative to what the CSS query selects. */
  nestedCss(query: string, context?: LoaderContext): ItemLoader<T> {
    return this.#createNested(this.#queryTarget('css').css(query), context);
  }

  /** Like `nestedCss`, for an XPath query. */
  nestedXpath(query: string, context?: LoaderContext): ItemLoader<T> {
    return this.#createNested(this.#queryTarget('xpath').xpath(query), context);
  }

  /** Returns the values that the field has so far, starting with any value that the item already had. */
  getCollectedValues(field: Field<T>): unknown[] {
    const item = this.#root.#item;
    const collected = this.#values.get(field);
    if (collected) return toValues(collected);
    return Object.hasOwn(item, field) ? toValues(Reflect.get(item, field)) : [];
  }

  /** Returns the result of the field's output processor for the values that have been collected. */
  getOutputValue(field: Field<T>): unknown {
    return withSubjectInErrors(`The output of the field "${field}"`, () => {
      const value = this.#root.#applyProcessor('output', field, this.getCollectedValues(field), this.context);
      // A function means that a processor was passed without being called. `toValues` throws the error for that.
      return typeof value === 'function' ? toValues(value) : value;
    });
  }

  /**
   * Fills the item and returns it. A field that has no value is left out, so that a schema's default applies. A field
   * with no output processor is an array. The item is not validated until a callback yields it.
   */
  loadItem(): T {
    const item = this.#root.#item;
    for (const [field, values] of this.#values) {
      const value = values.length > 0 ? this.getOutputValue(field as Field<T>) : undefined;
      if (value === undefined || value === null) Reflect.deleteProperty(item, field);
      else Object.assign(item, { [field]: value });
    }
    return item as T;
  }

  #applySteps(value: unknown, steps: readonly ProcessorStep[]): unknown {
    return Compose(...checkSteps('A loader', steps))(value, this.context);
  }

  #processInput(field: string, value: unknown, steps: readonly ProcessorStep[]): unknown[] {
    if (typeof field !== 'string') throw new TscrapyError(`A field's name is text, not ${describeValue(field)}.`);
    return withSubjectInErrors(`The input of the field "${field}"`, () => {
      const values = toValues(this.#applySteps(value, steps));
      return values.length > 0 ? toValues(this.#root.#applyProcessor('input', field, values, this.context)) : [];
    });
  }

  /**
   * Runs the field's input or output processor, which is taken from the first of these that has one: the `fields`
   * option, the subclass's member, the item's definition, and the default processor. With none, the values are returned
   * as they are.
   */
  #applyProcessor(stage: 'input' | 'output', field: string, values: unknown[], context: LoaderContext): unknown {
    const suffix = stage === 'input' ? 'In' : 'Out';
    const fallback = stage === 'input' ? 'defaultInputProcessor' : 'defaultOutputProcessor';
    const scrapyName = `${field}_${suffix.toLowerCase()}`;
    if (scrapyName in this) {
      throw new TscrapyError(`the loader has ${scrapyName}, which tscrapy spells ${field}${suffix}.`);
    }
    const processor =
      this.#options.fields?.[field]?.[stage] ??
      (Reflect.get(this, field + suffix) as Processor | undefined) ??
      definitionOf(this.#item)?.fields[field]?.[stage] ??
      this.#options[fallback] ??
      this[fallback];
    return processor ? processor.call(this, values, context) : values;
  }

  #select(language: 'css' | 'xpath' | 'jmespath', queries: Queries): unknown[] {
    return toList(queries).flatMap((query): unknown[] => this.#queryTarget(language)[language](query).getAll());
  }

  #queryTarget(language: 'css' | 'xpath' | 'jmespath'): Pick<Selector, typeof language> {
    const source = this.#options.selector ?? this.#options.response;
    if (!source) throw new TscrapyError('This loader has nothing to query. Give it a response or a selector.');
    if (!(language in source)) throw new TscrapyError(`The selector of this loader takes no ${language} query.`);
    return source as Selector;
  }

  #createNested(selector: SelectorList, context?: LoaderContext): ItemLoader<T> {
    const nested = new ItemLoader<T>({ selector, context: { ...this.context, ...context } });
    nested.#root = this.#root;
    nested.#values = this.#values;
    return nested;
  }
}

/**
 * Runs `operation`, and adds `subject` to the message of any error. `CloseSpider` asks to close the crawl and is not a
 * failure, so it passes unchanged.
 */
function withSubjectInErrors<T>(subject: string, operation: () => T): T {
  try {
    return operation();
  } catch (cause) {
    if (cause instanceof CloseSpider) throw cause;
    throw new TscrapyError(`${subject} failed: ${toError(cause).message}`, { cause });
  }
}
