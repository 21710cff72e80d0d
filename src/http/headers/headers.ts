import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';

/** `null` keeps a header from being sent, even one that has a default. */
export type HeaderValue = string | number | readonly string[] | null;
export type HeadersInput = Readonly<Record<string, HeaderValue | undefined>> | Iterable<readonly [string, HeaderValue]>;

interface Field {
  readonly key: string;
  readonly name: string;
  values: string[];
}

const NO_FIELDS: readonly Field[] = [];
const keys = new LruCache<string, string>(200);

/** The same few names come again and again, and equal keys that are one string compare at once. */
const keyOf = (name: string): string => keys.get(name) ?? keys.set(name, name.toLowerCase());

/** HTTP headers. Names match in any case, and are sent in the case and order that they were given in. */
export class Headers implements Iterable<[string, readonly string[]]> {
  /** Replaced, never pushed to: every link has headers, and a push would reserve room for seventeen. */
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

  /** The header's last value, or `null`. */
  get(name: string): string | null {
    return this.find(name)?.values.at(-1) ?? null;
  }

  getAll(name: string): readonly string[] {
    return this.find(name)?.values ?? [];
  }

  /** The members of a header that is a list, in lower case. */
  members(name: string): string[] {
    const values = this.getAll(name);
    return values.length === 0
      ? []
      : values
          .join()
          .toLowerCase()
          .split(',')
          .map((member) => member.trim())
          .filter(Boolean);
  }

  has(name: string): boolean {
    return this.get(name) !== null;
  }

  set(name: string, value: HeaderValue): void {
    const field = this.find(name);
    if (field) field.values = toValues(name, value);
    else this.add(name, value);
  }

  /** Sets the header unless it has a value or was set to `null`. */
  setDefault(name: string, value: HeaderValue): void {
    if (!this.find(name)) this.add(name, value);
  }

  append(name: string, value: HeaderValue): void {
    const field = this.find(name);
    if (field) for (const one of toValues(name, value)) field.values.push(one);
    else this.add(name, value);
  }

  delete(...names: string[]): void {
    const unwanted = names.map((name) => this.find(name));
    this.fields = this.fields.filter((field) => !unwanted.includes(field));
  }

  /** Each name with all its values. */
  *[Symbol.iterator](): Iterator<[string, readonly string[]]> {
    for (const { name, values } of this.fields) yield [name, values];
  }

  toJSON(): Record<string, readonly string[]> {
    return Object.fromEntries(this);
  }

  /** @internal How the shell and `console.log` show them. */
  [Symbol.for('nodejs.util.inspect.custom')](): object {
    return this.toJSON();
  }

  private find(name: string): Field | undefined {
    if (this.fields.length === 0) return undefined;
    const key = keyOf(name);
    for (const field of this.fields) if (field.key === key) return field;
    return undefined;
  }

  private add(name: string, value: HeaderValue): void {
    const field = { key: keyOf(name), name, values: toValues(name, value) };
    this.fields = this.fields.length === 0 ? [field] : [...this.fields, field];
  }
}

function toValues(name: string, value: unknown): string[] {
  if (typeof value === 'string' || typeof value === 'number') return [String(value)];
  if (value === null) return [];
  if (Array.isArray(value)) return value.flatMap((one) => toValues(name, one));
  throw new TscrapyError(`The header ${name} must be text, not ${describeValue(value)}.`);
}

export const isBlank = (text: string, at: number): boolean => text[at] === ' ' || text[at] === '\t';

/** For a header's bytes. `String.trim` would also take the byte A0, which can end a character in UTF-8. */
export function trimBlanks(text: string): string {
  let start = 0;
  let end = text.length;
  while (isBlank(text, start)) start++;
  while (end > start && isBlank(text, end - 1)) end--;
  return text.slice(start, end);
}

export function basicAuth(user: string | Buffer, password: string | Buffer): string {
  return `Basic ${Buffer.concat([Buffer.from(user), Buffer.from(':'), Buffer.from(password)]).toString('base64')}`;
}
