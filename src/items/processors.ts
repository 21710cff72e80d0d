import { describeValue, TscrapyError } from '../base/errors/errors.js';
import type { Response } from '../http/response.js';

// The general processors of `ItemLoader`, which collects a list of values for each field of an item. A processor is a
// function that cleans or combines those values, as they are added or when the item is built.

/** What a loader passes to each processor along with the values. You can add keys of your own. */
export interface LoaderContext {
  response?: Response;
  /** The locale for `ToNumber` and `ToDate`, if their own options name none. */
  locale?: string;
  [key: string]: unknown;
}

// TypeScript compares the parameters of a method bivariantly. Declaring the type as a method therefore lets a function
// that takes `string[]` be a processor without a cast.
/** Turns the list of a field's values into other values. */
export type Processor = { process(values: unknown[], context: LoaderContext): unknown }['process'];

/** One function of a chain. It receives the result of the previous function. */
export type ProcessorStep<In = never, Out = unknown> = (value: In, context: LoaderContext) => Out;

/** A built-in processor. It takes one value or a list, and also works outside a loader. */
export type BuiltInProcessor<Out = unknown> = (values: unknown, context?: LoaderContext) => Out;

/** The type of the elements of a list, or else the type itself. */
type ElementOf<T> = NonNullable<T extends readonly (infer Member)[] ? Member : T>;

/** Returns a value as a new array. `null` and `undefined` become an empty array, and an iterator is read to its end. */
export function toValues(value: unknown): unknown[] {
  if (value === undefined || value === null) return [];
  if (typeof value === 'function') {
    throw new TscrapyError(`${describeValue(value)} is no value. Was a processor passed uncalled, without its ()?`);
  }
  const isIterator = typeof value === 'object' && Symbol.iterator in value && 'next' in value;
  return Array.isArray(value) || isIterator ? [...(value as Iterable<unknown>)] : [value];
}

/** Returns `steps`, or throws an error that names `owner` if one of them is not a function. */
export function checkSteps(owner: string, steps: readonly unknown[]): ProcessorStep<unknown>[] {
  for (const step of steps) {
    if (typeof step !== 'function') throw new TscrapyError(`${owner} takes functions, not ${describeValue(step)}.`);
  }
  return steps as ProcessorStep<unknown>[];
}

/** Creates a processor that returns the values unchanged. */
export function Identity(): BuiltInProcessor {
  return (values) => values;
}

/** Creates a processor that returns the first value that is not `null`, `undefined` or an empty string. */
export function TakeFirst(): BuiltInProcessor {
  return (values) => toValues(values).find((value) => value !== null && value !== undefined && value !== '');
}

/** Creates a processor that joins the values into one string. */
export function Join(separator = ' '): BuiltInProcessor<string> {
  if (typeof separator !== 'string') {
    throw new TscrapyError(`Join takes a separator, not ${describeValue(separator)}. Pass Join(), not Join.`);
  }
  return (values) => toValues(values).join(separator);
}

/**
 * Creates a processor that passes the complete list through each function in order. It stops as soon as a function
 * returns `null` or `undefined`.
 */
export function Compose<A = string[], B = unknown, C = unknown>(
  first?: ProcessorStep<A, B>,
  second?: ProcessorStep<NonNullable<B>, C>,
  third?: ProcessorStep<NonNullable<C>>,
  ...rest: ProcessorStep[]
): BuiltInProcessor;
export function Compose(...steps: ProcessorStep[]): BuiltInProcessor;
export function Compose(...functions: unknown[]): BuiltInProcessor {
  const steps = checkSteps('Compose', functions);
  return (values, context = {}) =>
    steps.reduce((value, step) => (value === null || value === undefined ? value : step(value, context)), values);
}

/**
 * Creates a processor that passes each value through each function in order. If a function returns an array, its
 * elements continue as separate values. If it returns `null` or `undefined`, the value is dropped.
 */
export function MapCompose<A = string, B = unknown, C = unknown>(
  first?: ProcessorStep<A, B>,
  second?: ProcessorStep<ElementOf<B>, C>,
  third?: ProcessorStep<ElementOf<C>>,
  ...rest: ProcessorStep[]
): BuiltInProcessor<unknown[]>;
export function MapCompose(...steps: ProcessorStep[]): BuiltInProcessor<unknown[]>;
export function MapCompose(...functions: unknown[]): BuiltInProcessor<unknown[]> {
  const steps = checkSteps('MapCompose', functions);
  return (values, context = {}) =>
    steps.reduce((list, step) => list.flatMap((value) => toValues(step(value, context))), toValues(values));
}
