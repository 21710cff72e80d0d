import type { StandardSchemaV1 } from '@standard-schema/spec';
import { describeValue, toError, TscrapyError } from '../base/errors/errors.js';
import { checkOptions, isPlainObject } from '../base/options.js';
import { validate } from '../base/schema.js';
import type { Item } from './item.js';
import { checkSteps, type Processor } from './processors.js';

/** The processors that an `ItemLoader` applies to one field. */
export interface FieldProcessors {
  /** Processes the values of each `add…` call before they are collected. */
  input?: Processor;
  /** Receives all the collected values, and returns the field's final value. */
  output?: Processor;
}

/** The options of one field in `defineItem`. */
export interface FieldOptions<Value> extends FieldProcessors {
  /** Returns the form in which feeds write the value. It is not called for `null` or a missing field. */
  serializer?: (value: NonNullable<Value>) => unknown;
}

/** The options of `defineItem`. */
export interface ItemOptions<Output> {
  /** The name of this kind of item in error messages. */
  name?: string;
  /** Processors and serializers, by field. */
  fields?: { [Field in keyof Output]?: FieldOptions<Output[Field]> };
}

/**
 * A kind of item, as returned by `defineItem`. Call it to create an item, which is validated when a callback yields it.
 */
export interface ItemDefinition<Input extends object = Item, Output extends object = Input> {
  (fields: Input): Input;
  readonly itemName: string;
  readonly schema: StandardSchemaV1<Input, Output>;
  readonly fields: Readonly<Record<string, FieldProcessors | undefined>>;
  /**
   * Whether an item is of this kind, for pipelines that receive several kinds. It is false for a copy that you have
   * made, such as `{ ...item }`, unless a middleware or a pipeline has returned that copy in place of the item.
   */
  is(this: void, item: unknown): item is Output;
  /** Validates data and returns the schema's output, or rejects with a `ValidationError`. */
  parse(this: void, data: unknown): Promise<Output>;
  /** Returns the item with its fields' serializers applied. The given item is not changed. */
  serialize(this: void, item: Output): Item;
}

/** The type of a validated item: `ItemOf<typeof Product>`. */
export type ItemOf<Definition extends { parse(data: unknown): Promise<object> }> = Awaited<
  ReturnType<Definition['parse']>
>;

/** The definitions are kept beside the items and not in them, so that items stay plain objects. */
const definitionByItem = new WeakMap<object, ItemDefinition>();

/** Returns the definition that an item was created with, if any. */
export const definitionOf = (item: unknown): ItemDefinition | undefined => definitionByItem.get(item as object);

/**
 * Copies the definition of `original` to `item`, for when a middleware or a pipeline replaces an item. An item that has
 * a definition of its own keeps it.
 */
export function inheritDefinition<T extends object>(item: T, original: object): T {
  const definition = item === original || definitionByItem.has(item) ? undefined : definitionByItem.get(original);
  if (definition) definitionByItem.set(item, definition);
  return item;
}

/**
 * Declares a kind of item from a Standard Schema, such as a schema of zod, valibot or arktype.
 *
 * @example
 * const Book = defineItem(z.object({ title: z.string(), price: z.number() }), { name: 'Book' });
 * const item = Book({ title: 'Emma', price: 7.5 });
 */
export function defineItem<Input extends object, Output extends object>(
  schema: StandardSchemaV1<Input, Output>,
  options?: ItemOptions<NoInfer<Output>>,
): ItemDefinition<Input, Output>;
export function defineItem(schema: StandardSchemaV1<Item, Item>, options: ItemOptions<Item> = {}): ItemDefinition {
  if (typeof schema?.['~standard']?.validate !== 'function') {
    throw new TscrapyError(`defineItem takes a Standard Schema, such as z.object({…}), not ${describeValue(schema)}.`);
  }
  checkOptions('defineItem', options, new Set(['name', 'fields']));
  const { name = 'The item', fields = {} } = options;
  checkFields(fields, ['input', 'output', 'serializer']);
  const serializers = Object.entries(fields).filter(([, field]) => field?.serializer);

  function createItem(data: unknown): Item {
    if (typeof data !== 'object' || data === null || Array.isArray(data)) {
      throw new TscrapyError(`${name} must be an object, not ${describeValue(data)}.`);
    }
    const item = { ...data };
    definitionByItem.set(item, definition);
    return item;
  }

  function serialize(item: Item): Item {
    if (serializers.length === 0) return item;
    const copy = { ...item };
    for (const [field, fieldOptions] of serializers) {
      const value = copy[field];
      try {
        if (value !== undefined && value !== null) copy[field] = fieldOptions!.serializer!(value);
      } catch (cause) {
        // The scraper logs this message after `A serializer failed on an item`, so "its" refers to the item.
        throw new TscrapyError(`its field "${field}" cannot be serialised: ${toError(cause).message}`, { cause });
      }
    }
    return copy;
  }

  async function parse(data: unknown): Promise<Item> {
    const output: object = await validate(schema, data, name);
    if (isPlainObject(output) || typeof output !== 'object' || output === null) return createItem(output);
    // The schema has produced an instance of a class, which a copy would turn into a plain object.
    definitionByItem.set(output, definition);
    return output as Item;
  }

  const is = (item: unknown): item is Item => definitionOf(item) === definition;
  const definition: ItemDefinition = Object.assign(createItem, {
    itemName: name,
    schema,
    fields,
    is,
    parse,
    serialize,
  });
  return definition;
}

/** Throws if a field has an option that is not in `allowedOptions`, or an option that is not a function. */
export function checkFields(
  fields: Readonly<Record<string, object | undefined>>,
  allowedOptions: readonly string[],
): void {
  for (const [field, fieldOptions = {}] of Object.entries(fields)) {
    checkOptions(`The field "${field}"`, fieldOptions, new Set(allowedOptions));
    checkSteps(`The field "${field}"`, Object.values(fieldOptions));
  }
}
