import { TscrapyError } from '../base/errors/errors.js';
import type { Item } from '../items/item.js';
import type { OwnedFile } from './owned-file.js';

// A feed is one output of the crawl's items. Its file is valid after every write, because the format's `tail` is
// written after the items each time, and is overwritten by the next item. A checkpoint is the record from which a crawl
// under JOBDIR resumes the file in a later run.

/** Turns items into the text of one feed, such as JSON or CSV. An instance keeps track of one file or stream. */
export interface TextFormat {
  /** The text that must follow the items so far to make the file valid, such as the `]` of a JSON array. */
  readonly tail: string;
  /**
   * All that the format knows about the feed so far, as plain data. A checkpoint stores this object, and a resumed run
   * assigns it back, so its keys are part of the stored format.
   */
  readonly state: object;
  /**
   * Reads an existing file, sets `state` to match it, and returns the byte offset at which the next item belongs.
   * Throws if appending would damage the file, with a clause about the file that the caller puts after the feed's name.
   */
  prepareAppend(file: OwnedFile): Promise<number>;
  /** Returns the text of the next item. If it throws, `state` is unchanged. */
  encode(item: Item): string;
  /** Rewrites the closed file if that is needed, for example to add CSV columns. */
  finalize?(path: string): Promise<void>;
}

/**
 * Like `JSON.stringify`, but it also keeps big integers, bytes (as base64), sets and maps, and throws on a promise. The
 * error's message is a clause about the item.
 */
export function toJson(value: unknown, indent?: number): string {
  return JSON.stringify(value, jsonReplacer, indent);
}

/**
 * Returns a value as JSON for a cell of a table. A value that JSON writes as a string, such as a date, has no quotes. A
 * value that JSON writes as `null` or leaves out is returned as `null`.
 */
export function toCellJson(value: unknown): string | null {
  const json = toJson(value) ?? 'null';
  const isStringOrNull = json.startsWith('"') || json === 'null';
  return isStringOrNull ? (JSON.parse(json) as string | null) : json;
}

function jsonReplacer(this: Record<string, unknown>, key: string, value: unknown): unknown {
  if (typeof value === 'bigint') return String(value);
  if (typeof value !== 'object' || value === null) return value;
  // `JSON.stringify` has already called a Buffer's `toJSON`, so the bytes must be read from the parent object.
  const original = this[key];
  if (original instanceof Uint8Array) return Buffer.from(original).toString('base64');
  if (value instanceof Set) return [...(value as Set<unknown>)];
  if (value instanceof Map) return Object.fromEntries(value as Map<string, unknown>);
  if (value instanceof Promise) throw new TscrapyError(`its field "${key}" is a promise. Await it first`);
  return value;
}
