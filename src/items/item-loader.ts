import { CloseSpider, describeValue, toError, TscrapyError } from '../base/errors/errors.js';
import { checkOptions, toList, type OneOrMany } from '../base/options.js';
import { Response } from '../http/response.js';
import type { JsonSelector, JsonSelectorList } from '../selectors/json/json-selector.js';
import type { Selector, SelectorList } from '../selectors/selector.js';
import { checkFields, definitionOf, type FieldProcessors, type ItemDefinition } from './define-item.js';
import type { Item } from './item.js';
import { checkSteps, Compose, toValues, type LoaderContext, type Processor, type Step } from './processors.js';

export interface ItemLoaderOptions<T extends object = Item> {
  /** What queries run on, unless there is a `selector`. Links are resolved against it. */
  response?: Response;
  selector?: Selector | SelectorList | JsonSelector | JsonSelectorList;
  /** A kind from `defineItem`, or an object to fill. */
  item?: ((fields: T) => T) | object;
  context?: LoaderContext;
  /** Processors by field. They win over those of a subclass and of the item. */
  fields?: Readonly<Record<string, FieldProcessors>>;
  defaultInputProcessor?: Processor;
  defaultOutputProcessor?: Processor;
}

type Field<T> = keyof T & string;
type Queries = OneOrMany<string>;
/** Processors in a chain, of which the first gets a `Value`. */
type Steps<Value> = [] | [Step<Value>, ...Step[]];

const OPTIONS = new Set(
  'response selector item context fields defaultInputProcessor defaultOutputProcessor'.split(' '),
);

/** Collects the values of an item's fields, and cleans them. A subclass sets processors as `nameIn` and `nameOut`. */
export class ItemLoader<T extends object = Item> {
  defaultInputProcessor?: Processor;
  defaultOutputProcessor?: Processor;
  readonly context: LoaderContext;
  readonly #options: ItemLoaderOptions<T>;
  readonly #item: object;
  #values = new Map<string, unknown[]>();
  /** The loader whose item this one fills. */
  #root: ItemLoader<T> = this;

  constructor(options: ItemLoaderOptions<T> = {}) {
    if (options instanceof Response) throw new TscrapyError('ItemLoader takes options: new ItemLoader({ response }).');
    checkOptions('ItemLoader', options, OPTIONS);
    checkFields(options.fields ?? {}, ['input', 'output']);
    const { item = {}, response, context } = options;
    this.#options = options;
    this.#item = typeof item === 'function' && 'schema' in item ? (item as unknown as ItemDefinition)({}) : item;
    if (typeof this.#item !== 'object' || this.#item === null) {
      throw new TscrapyError(
        `A loader's item is an object or comes from defineItem, and is not ${describeValue(item)}.`,
      );
    }
    this.context = { response, ...context };
  }

  /** Passes the value through `steps` and the field's input processor, and adds what is left to the field. */
  addValue<V>(field: Field<T>, value: V, ...steps: Steps<NonNullable<V>>): this {
    const values = this.#input(field, value, steps);
    if (values.length > 0) this.#values.set(field, [...this.getCollectedValues(field), ...values]);
    return this;
  }

  addCss(field: Field<T>, queries: Queries, ...steps: Steps<string[]>): this {
    return this.addValue(field, this.#select('css', queries) as string[], ...steps);
  }

  addXpath(field: Field<T>, queries: Queries, ...steps: Steps<string[]>): this {
    return this.addValue(field, this.#select('xpath', queries) as string[], ...steps);
  }

  addJmes(field: Field<T>, queries: Queries, ...steps: Steps<unknown[]>): this {
    return this.addValue(field, this.#select('jmespath', queries), ...steps);
  }

  /** Like `addValue`, but in place of what the field has. */
  replaceValue<V>(field: Field<T>, value: V, ...steps: Steps<NonNullable<V>>): this {
    this.#values.set(field, this.#input(field, value, steps));
    return this;
  }

  replaceCss(field: Field<T>, queries: Queries, ...steps: Steps<string[]>): this {
    return this.replaceValue(field, this.#select('css', queries) as string[], ...steps);
  }

  replaceXpath(field: Field<T>, queries: Queries, ...steps: Steps<string[]>): this {
    return this.replaceValue(field, this.#select('xpath', queries) as string[], ...steps);
  }

  replaceJmes(field: Field<T>, queries: Queries, ...steps: Steps<unknown[]>): this {
    return this.replaceValue(field, this.#select('jmespath', queries), ...steps);
  }

  /** Passes the value through `steps` and gives the result, adding it to no field. */
  getValue<V>(value: V, ...steps: Steps<NonNullable<V>>): unknown {
    return this.#chain(value, steps);
  }

  getCss(queries: Queries, ...steps: Steps<string[]>): unknown {
    return this.getValue(this.#select('css', queries) as string[], ...steps);
  }

  getXpath(queries: Queries, ...steps: Steps<string[]>): unknown {
    return this.getValue(this.#select('xpath', queries) as string[], ...steps);
  }

  getJmes(queries: Queries, ...steps: Steps<unknown[]>): unknown {
    return this.getValue(this.#select('jmespath', queries), ...steps);
  }

  /** A loader for the same item, whose queries start at what this one selects. */
  nestedCss(query: string, context?: LoaderContext): ItemLoader<T> {
    return this.#nested(this.#source('css').css(query), context);
  }

  nestedXpath(query: string, context?: LoaderContext): ItemLoader<T> {
    return this.#nested(this.#source('xpath').xpath(query), context);
  }

  /** What the field has so far, starting with the item's own value. */
  getCollectedValues(field: Field<T>): unknown[] {
    const item = this.#root.#item;
    return toValues(this.#values.get(field) ?? (Object.hasOwn(item, field) ? Reflect.get(item, field) : undefined));
  }

  /** What the output processor makes of the field's values. */
  getOutputValue(field: Field<T>): unknown {
    return naming(`The output of the field "${field}"`, () => {
      const value = this.#root.#process('output', field, this.getCollectedValues(field), this.context);
      return typeof value === 'function' ? toValues(value) : value;
    });
  }

  /** Fills the item and gives it. A field that got no value is left out, so that a schema's default applies. */
  loadItem(): T {
    const item = this.#root.#item;
    for (const [field, values] of this.#values) {
      const value = values.length > 0 ? this.getOutputValue(field as Field<T>) : undefined;
      if (value === undefined || value === null) Reflect.deleteProperty(item, field);
      else Object.assign(item, { [field]: value });
    }
    return item as T;
  }

  #chain(value: unknown, steps: readonly Step[]): unknown {
    return Compose(...checkSteps('A loader', steps))(value, this.context);
  }

  #input(field: string, value: unknown, steps: readonly Step[]): unknown[] {
    if (typeof field !== 'string') throw new TscrapyError(`A field's name is text, not ${describeValue(field)}.`);
    return naming(`The input of the field "${field}"`, () => {
      const values = toValues(this.#chain(value, steps));
      return values.length > 0 ? toValues(this.#root.#process('input', field, values, this.context)) : [];
    });
  }

  #process(stage: 'input' | 'output', field: string, values: unknown[], context: LoaderContext): unknown {
    const [suffix, fallback] =
      stage === 'input' ? (['In', 'defaultInputProcessor'] as const) : (['Out', 'defaultOutputProcessor'] as const);
    const pythonic = `${field}_${suffix.toLowerCase()}`;
    if (pythonic in this) throw new TscrapyError(`the loader has ${pythonic}, which tscrapy spells ${field}${suffix}.`);
    const processor =
      this.#options.fields?.[field]?.[stage] ??
      (Reflect.get(this, field + suffix) as Processor | undefined) ??
      definitionOf(this.#item)?.fields[field]?.[stage] ??
      this.#options[fallback] ??
      this[fallback];
    return processor ? processor.call(this, values, context) : values;
  }

  #select(language: 'css' | 'xpath' | 'jmespath', queries: Queries): unknown[] {
    return toList(queries).flatMap((query): unknown[] => this.#source(language)[language](query).getAll());
  }

  #source(language: 'css' | 'xpath' | 'jmespath'): Pick<Selector, typeof language> {
    const source = this.#options.selector ?? this.#options.response;
    if (!source) throw new TscrapyError('This loader has nothing to query. Give it a response or a selector.');
    if (!(language in source)) throw new TscrapyError(`The selector of this loader takes no ${language} query.`);
    return source as Selector;
  }

  #nested(selector: SelectorList, context?: LoaderContext): ItemLoader<T> {
    const nested = new ItemLoader<T>({ selector, context: { ...this.context, ...context } });
    nested.#root = this.#root;
    nested.#values = this.#values;
    return nested;
  }
}

function naming<T>(subject: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    if (cause instanceof CloseSpider) throw cause;
    throw new TscrapyError(`${subject} failed: ${toError(cause).message}`, { cause });
  }
}
