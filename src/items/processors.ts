import { describeValue, TscrapyError } from '../base/errors/errors.js';
import type { Response } from '../http/response.js';

/** What a loader passes to each processor beside the values. Add keys of your own freely. */
export interface LoaderContext {
  response?: Response;
  /** The locale of `ToNumber` and `ToDate`, where they state none. */
  locale?: string;
  [key: string]: unknown;
}

// A method's parameters are compared both ways, so a function that takes `string[]` fits with no cast.
/** Turns the list of a field's values into other values. */
export type Processor = { process(values: unknown[], context: LoaderContext): unknown }['process'];

/** One link of a chain: it gets what the one before it gave. */
export type Step<In = never, Out = unknown> = (value: In, context: LoaderContext) => Out;

/** A bundled processor. It takes one value or a list, and works outside a loader too. */
export type Bundled<Out = unknown> = (values: unknown, context?: LoaderContext) => Out;

type Each<T> = NonNullable<T extends readonly (infer Member)[] ? Member : T>;

/** A list as it is, nothing as an empty list, and anything else as a list of one. */
export function toValues(value: unknown): unknown[] {
  if (value === undefined || value === null) return [];
  if (typeof value === 'function') {
    throw new TscrapyError(`${describeValue(value)} is no value. Was a processor passed uncalled, without its ()?`);
  }
  const isIterator = typeof value === 'object' && Symbol.iterator in value && 'next' in value;
  return Array.isArray(value) || isIterator ? [...(value as Iterable<unknown>)] : [value];
}

export function checkSteps(owner: string, steps: readonly unknown[]): Step<unknown>[] {
  for (const step of steps) {
    if (typeof step !== 'function') throw new TscrapyError(`${owner} takes functions, not ${describeValue(step)}.`);
  }
  return steps as Step<unknown>[];
}

/** Gives the values as they are. */
export function Identity(): Bundled {
  return (values) => values;
}

/** Gives the first value that is not `null`, `undefined` or empty text. */
export function TakeFirst(): Bundled {
  return (values) => toValues(values).find((value) => value !== null && value !== undefined && value !== '');
}

/** Joins the values into one text. */
export function Join(separator = ' '): Bundled<string> {
  if (typeof separator !== 'string') {
    throw new TscrapyError(`Join takes a separator, not ${describeValue(separator)}. Pass Join(), not Join.`);
  }
  return (values) => toValues(values).join(separator);
}

/** Passes the whole list through each function in turn, and stops when one gives `null` or `undefined`. */
export function Compose<A = string[], B = unknown, C = unknown>(
  first?: Step<A, B>,
  second?: Step<NonNullable<B>, C>,
  third?: Step<NonNullable<C>>,
  ...rest: Step[]
): Bundled;
export function Compose(...steps: Step[]): Bundled;
export function Compose(...functions: unknown[]): Bundled {
  const steps = checkSteps('Compose', functions);
  return (values, context = {}) =>
    steps.reduce((value, step) => (value === null || value === undefined ? value : step(value, context)), values);
}

/** Passes each value through each function in turn. A list that one gives is spread, and `null` drops the value. */
export function MapCompose<A = string, B = unknown, C = unknown>(
  first?: Step<A, B>,
  second?: Step<Each<B>, C>,
  third?: Step<Each<C>>,
  ...rest: Step[]
): Bundled<unknown[]>;
export function MapCompose(...steps: Step[]): Bundled<unknown[]>;
export function MapCompose(...functions: unknown[]): Bundled<unknown[]> {
  const steps = checkSteps('MapCompose', functions);
  return (values, context = {}) =>
    steps.reduce((list, step) => list.flatMap((value) => toValues(step(value, context))), toValues(values));
}
