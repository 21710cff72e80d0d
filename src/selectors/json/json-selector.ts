import { createRequire } from 'node:module';
import { toError, TscrapyError } from '../../base/errors/errors.js';
import { checkQuery, notData } from '../query/misuse.js';

// Few crawls query JSON, so the library loads on first use.
const require = createRequire(import.meta.url);

/** One JSON value: a result of a JMESPath query. */
export class JsonSelector {
  constructor(private readonly value: unknown) {}

  /** The value. The type is the caller's word, and is not checked. */
  get<T = unknown>(): T {
    return this.value as T;
  }

  /** Selects by JMESPath. A list gives a result for each member, and `null` gives none. */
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
    return JsonSelectorList.join((Array.isArray(found) ? found : [found]).map((value) => new JsonSelector(value)));
  }

  toJSON(): never {
    throw notData();
  }
}

/** The results of a JMESPath query. */
export class JsonSelectorList extends Array<JsonSelector> {
  static override get [Symbol.species](): ArrayConstructor {
    return Array;
  }

  /** @internal */
  static join(selectors: Iterable<JsonSelector>): JsonSelectorList {
    return JsonSelectorList.from(selectors) as JsonSelectorList;
  }

  /** The first value, or `null` when there is none. The type is the caller's word, and is not checked. */
  get<T = unknown>(): T | null;
  get<T>(fallback: T): T;
  get(fallback: unknown = null): unknown {
    return this[0]?.get() ?? fallback;
  }

  getAll<T = unknown>(): T[] {
    return Array.from(this, (selector) => selector.get<T>());
  }

  jmespath(query: string): JsonSelectorList {
    return JsonSelectorList.join(this.flatMap((selector) => selector.jmespath(query)));
  }

  toJSON(): never {
    throw notData();
  }
}

export function parseJson(text: string, subject: () => string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new TscrapyError(`${subject()} is not JSON: ${toError(cause).message}`, { cause });
  }
}
