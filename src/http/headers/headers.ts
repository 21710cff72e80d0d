import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';

/** The value of a header, or a list of values. `null` keeps a header from being sent, even if it has a default. */
export type HeaderValue = string | number | readonly string[] | null;
/** Headers as an object of values by name, or as pairs. */
export type HeadersInput = Readonly<Record<string, HeaderValue | undefined>> | Iterable<readonly [string, HeaderValue]>;

interface HeaderField {
  /** The name in lower case, for comparisons. */
  readonly key: string;
  /** The name as it was first given. */
  readonly name: string;
  /** Empty if the header was set to `null`. */
  values: string[];
}

const NO_FIELDS: readonly HeaderField[] = [];
const KEY_CACHE_SIZE = 200;
const keyCache = new LruCache<string, string>(KEY_CACHE_SIZE);

/**
 * Returns a name in lower case. The cache returns the identical string for a repeated name, which V8 can compare by
 * reference. `LruCache.set` returns the value that it stores.
 */
const keyOf = (name: string): string => keyCache.get(name) ?? keyCache.set(name, name.toLowerCase());

/** HTTP headers. Names match in any case, and are sent in the case and order in which they were given. */
export class Headers implements Iterable<[string, readonly string[]]> {
  /**
   * This array is replaced, never pushed to, for two reasons. All empty instances share `NO_FIELDS`. And V8 reserves
   * spare capacity at a push, which would waste memory in every request.
   */
  private fields = NO_FIELDS;

  constructor(input?: HeadersInput) {
    if (input === undefined) return;
    if (typeof input !== 'object' || input === null) {
      throw new TscrapyError(`Headers are given as an object, not as ${describeValue(input)}.`);
    }
    if (input instanceof Headers) {
      this.fields = input.fields.map(({ key, name, values }) => ({ key, name, values: values.slice() }));
      return;
    }
    for (const [name, value] of Symbol.iterator in input ? input : Object.entries(input)) {
      if (value !== undefined) this.append(name, value);
    }
  }

  /** Returns the header's last value, or `null` if it has none. */
  get(name: string): string | null {
    return this.find(name)?.values.at(-1) ?? null;
  }

  /** Returns all the values of a header that may be repeated, such as Set-Cookie. */
  getAll(name: string): readonly string[] {
    return this.find(name)?.values ?? [];
  }

  /** Returns the members of a comma-separated header, such as Cache-Control, in lower case. */
  members(name: string): string[] {
    const values = this.getAll(name);
    if (values.length === 0) return [];
    const members = values.join().toLowerCase().split(',');
    return members.map((member) => member.trim()).filter(Boolean);
  }

  /** Whether the header has a value. A header that was set to `null` has none. */
  has(name: string): boolean {
    return this.get(name) !== null;
  }

  /** Replaces all the values of the header. */
  set(name: string, value: HeaderValue): void {
    const field = this.find(name);
    if (field) field.values = toValues(name, value);
    else this.add(name, value);
  }

  /** Sets the header unless it has a value or was set to `null`. */
  setDefault(name: string, value: HeaderValue): void {
    if (!this.find(name)) this.add(name, value);
  }

  /** Adds a value, and keeps the header's existing values. */
  append(name: string, value: HeaderValue): void {
    const field = this.find(name);
    if (!field) {
      this.add(name, value);
      return;
    }
    for (const text of toValues(name, value)) field.values.push(text);
  }

  /** Removes the headers. Unlike setting them to `null`, this lets their defaults apply. */
  delete(...names: string[]): void {
    const removed = names.map((name) => this.find(name));
    this.fields = this.fields.filter((field) => !removed.includes(field));
  }

  /** Yields each name with all its values. A header that was set to `null` is yielded with an empty list. */
  *[Symbol.iterator](): Iterator<[string, readonly string[]]> {
    for (const { name, values } of this.fields) yield [name, values];
  }

  toJSON(): Record<string, readonly string[]> {
    return Object.fromEntries(this);
  }

  /** @internal Formats the headers for `tscrapy shell` and `console.log`. */
  [Symbol.for('nodejs.util.inspect.custom')](): object {
    return this.toJSON();
  }

  private find(name: string): HeaderField | undefined {
    if (this.fields.length === 0) return undefined;
    const key = keyOf(name);
    for (const field of this.fields) if (field.key === key) return field;
    return undefined;
  }

  private add(name: string, value: HeaderValue): void {
    const field = { key: keyOf(name), name, values: toValues(name, value) };
    // Both branches make an equal array. The literal is for the first header, and spares it the spread.
    this.fields = this.fields.length === 0 ? [field] : [...this.fields, field];
  }
}

function toValues(name: string, value: unknown): string[] {
  if (typeof value === 'string' || typeof value === 'number') return [String(value)];
  if (value === null) return [];
  if (Array.isArray(value)) return value.flatMap((text) => toValues(name, text));
  throw new TscrapyError(`The header ${name} must be text, not ${describeValue(value)}.`);
}

/** Whether the character at `index` is a space or a tab. */
export const isBlankAt = (text: string, index: number): boolean => text[index] === ' ' || text[index] === '\t';

/**
 * Trims spaces and tabs from a header. A received header is a Latin-1 string, with one character for each byte.
 * `String.trim` would also remove the byte A0 as a no-break space, although it may be the last byte of a UTF-8
 * character.
 */
export function trimBlanks(text: string): string {
  let start = 0;
  let end = text.length;
  while (isBlankAt(text, start)) start++;
  while (end > start && isBlankAt(text, end - 1)) end--;
  return text.slice(start, end);
}

/** Returns the value of an Authorization header for HTTP Basic authentication. */
export function basicAuth(user: string | Buffer, password: string | Buffer): string {
  return `Basic ${Buffer.concat([Buffer.from(user), Buffer.from(':'), Buffer.from(password)]).toString('base64')}`;
}
