import type { StandardSchemaV1 } from '@standard-schema/spec';
import { describeValue, toError, TscrapyError } from '../base/errors/errors.js';
import { checkOptions, isPlainObject } from '../base/options.js';
import { validate } from '../base/schema.js';
import type { Item } from './item.js';
import { checkSteps, type Processor } from './processors.js';

/** How a loader treats one field. */
export interface FieldProcessors {
  /** Gets the values of each `add` call. */
  input?: Processor;
  /** Gets all the collected values, and gives the field's value. */
  output?: Processor;
}

export interface FieldOptions<Value> extends FieldProcessors {
  /** Gives the form in which feeds write the value. It is not called for `null` or a missing field. */
  serializer?: (value: NonNullable<Value>) => unknown;
}

export interface ItemOptions<Output> {
  /** What messages call the item. */
  name?: string;
  fields?: { [Field in keyof Output]?: FieldOptions<Output[Field]> };
}

/** A kind of item. Call it to make one, which is checked when a callback gives it. */
export interface ItemDefinition<Input extends object = Item, Output extends object = Input> {
  (fields: Input): Input;
  readonly itemName: string;
  readonly schema: StandardSchemaV1<Input, Output>;
  readonly fields: Readonly<Record<string, FieldProcessors | undefined>>;
  /** Whether an item is of this kind, for pipelines that get several. */
  is(this: void, item: unknown): item is Output;
  /** Gives what the schema makes of the data, or rejects with a `ValidationError`. */
  parse(this: void, data: unknown): Promise<Output>;
  /** A copy with the serialisers applied. */
  serialize(this: void, item: Output): Item;
}

/** The type of a checked item: `ItemOf<typeof Product>`. */
export type ItemOf<Definition extends { parse(data: unknown): Promise<object> }> = Awaited<
  ReturnType<Definition['parse']>
>;

// Beside the items and not in them, so that they stay plain objects.
const kinds = new WeakMap<object, ItemDefinition>();

export const definitionOf = (item: unknown): ItemDefinition | undefined => kinds.get(item as object);

/** Keeps the kind of an item that a middleware or a pipeline has replaced with a copy. */
export function keepKind<T extends object>(item: T, original: object): T {
  const definition = item === original || kinds.has(item) ? undefined : kinds.get(original);
  if (definition) kinds.set(item, definition);
  return item;
}

/** Declares a kind of item from a Standard Schema, such as one of zod, valibot or arktype. */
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

  function make(data: unknown): Item {
    if (typeof data !== 'object' || data === null || Array.isArray(data)) {
      throw new TscrapyError(`${name} must be an object, not ${describeValue(data)}.`);
    }
    const item = { ...data };
    kinds.set(item, definition);
    return item;
  }

  function serialize(item: Item): Item {
    if (serializers.length === 0) return item;
    const copy = { ...item };
    for (const [field, rules] of serializers) {
      const value = copy[field];
      try {
        if (value !== undefined && value !== null) copy[field] = rules!.serializer!(value);
      } catch (cause) {
        throw new TscrapyError(`its field "${field}" cannot be serialised: ${toError(cause).message}`, { cause });
      }
    }
    return copy;
  }

  async function parse(data: unknown): Promise<Item> {
    const output: object = await validate(schema, data, name);
    if (isPlainObject(output) || typeof output !== 'object' || output === null) return make(output);
    kinds.set(output, definition);
    return output as Item;
  }

  const is = (item: unknown): item is Item => definitionOf(item) === definition;
  const definition: ItemDefinition = Object.assign(make, { itemName: name, schema, fields, is, parse, serialize });
  return definition;
}

export function checkFields(fields: Readonly<Record<string, object | undefined>>, known: readonly string[]): void {
  for (const [field, rules = {}] of Object.entries(fields)) {
    checkOptions(`The field "${field}"`, rules, new Set(known));
    checkSteps(`The field "${field}"`, Object.values(rules));
  }
}
