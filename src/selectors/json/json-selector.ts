import { createRequire } from 'node:module';
import { toError, TscrapyError } from '../../base/errors/errors.js';
import { checkQuery, selectorInItemError } from '../query/misuse.js';

// Few crawls query JSON, so the library loads on first use.
const require = createRequire(import.meta.url);

/** One JSON value: a result of a JMESPath query. */
export class JsonSelector {
  constructor(private readonly value: unknown) {}

  /** Returns the value. The type `T` is not checked at run time. */
  get<T = unknown>(): T {
    return this.value as T;
  }

  /** Selects by JMESPath. If the query yields an array, each element is one result. `null` yields no result. */
  jmespath(query: string): JsonSelectorList {
    checkQuery(query);
    const { search } = require('jmespath') as typeof import('jmespath');
    let found: unknown;
    try {
      found = search(this.value, query);
    } catch (cause) {
      throw new TscrapyError(`Bad JMESPath query ${JSON.stringify(query)}: ${toError(cause).message}`, { cause });
    }
    // The library reads inherited members too, so `constructor` would find a function.
    if (found === null || found === undefined || typeof found === 'function') return new JsonSelectorList();
    const values: unknown[] = Array.isArray(found) ? found : [found];
    return JsonSelectorList.join(values.map((value) => new JsonSelector(value)));
  }

  /** Always throws, because a selector in an item means that a call to `get()` was forgotten. */
  toJSON(): never {
    throw selectorInItemError();
  }
}

/** The results of a JMESPath query. */
export class JsonSelectorList extends Array<JsonSelector> {
  /** Makes `map` and similar methods return plain arrays, because their results need not be selectors. */
  static override get [Symbol.species](): ArrayConstructor {
    return Array;
  }

  /** @internal */
  static join(selectors: Iterable<JsonSelector>): JsonSelectorList {
    return JsonSelectorList.from(selectors) as JsonSelectorList;
  }

  /** Returns the first value, or else `fallback`, which defaults to `null`. The type `T` is not checked at run time. */
  get<T = unknown>(): T | null;
  get<T>(fallback: T): T;
  get(fallback: unknown = null): unknown {
    return this[0]?.get() ?? fallback;
  }

  /** Returns all the values. The type `T` is not checked at run time. */
  getAll<T = unknown>(): T[] {
    return Array.from(this, (selector) => selector.get<T>());
  }

  /** Runs a JMESPath query on each value, and returns all the results in one list. */
  jmespath(query: string): JsonSelectorList {
    return JsonSelectorList.join(this.flatMap((selector) => selector.jmespath(query)));
  }

  /** Always throws, because a selector in an item means that a call to `get()` or `getAll()` was forgotten. */
  toJSON(): never {
    throw selectorInItemError();
  }
}

/** Parses JSON. `describeSource` says where the text came from, and is called only for the error message. */
export function parseJson(text: string, describeSource: () => string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new TscrapyError(`${describeSource()} is not JSON: ${toError(cause).message}`, { cause });
  }
}
