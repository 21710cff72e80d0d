import { TscrapyError } from '../base/errors/errors.js';
import type { Item } from '../items/item.js';
import type { FileOutput } from './owned-file.js';

/** Turns items into the text of one feed. */
export interface Format {
  /** What makes the feed whole after the items so far. */
  readonly tail: string;
  /** All that it knows of the feed so far, as plain data. A checkpoint keeps it, and a resume assigns it back. */
  readonly state: object;
  /** Reads what a file already holds, and gives the place from which to go on. Throws if it cannot be added to. */
  resume(file: FileOutput): Promise<number>;
  /** The next item's text. If it throws, the feed is as it was before. */
  encode(item: Item): string;
  /** Mends the closed file, if it needs that. */
  finish?(path: string): Promise<void>;
}

/** JSON that loses none of the values that scraped items commonly hold. */
export function toJson(value: unknown, indent?: number): string {
  return JSON.stringify(value, replace, indent);
}

/** JSON for a cell of a table, where what JSON makes a string, such as a date, has no quotes. */
export function toCellJson(value: unknown): string | null {
  const json = toJson(value) ?? 'null';
  return /^(?:"|null$)/.test(json) ? (JSON.parse(json) as string | null) : json;
}

function replace(this: Record<string, unknown>, key: string, value: unknown): unknown {
  if (typeof value === 'bigint') return String(value);
  if (typeof value !== 'object' || value === null) return value;
  // A Buffer's own toJSON has run by now.
  const original = this[key];
  if (original instanceof Uint8Array) return Buffer.from(original).toString('base64');
  if (value instanceof Set) return [...(value as Set<unknown>)];
  if (value instanceof Map) return Object.fromEntries(value as Map<string, unknown>);
  if (value instanceof Promise) throw new TscrapyError(`its field "${key}" is a promise. Await it first`);
  return value;
}
