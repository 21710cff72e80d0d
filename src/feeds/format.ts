import { isUtf8 } from 'node:buffer';
import type { Item } from '../core/components.js';
import { TscrapyError } from '../core/errors.js';
import type { FileOutput } from './output.js';

/** How much of either end of a file is read before it is added to. */
export const WINDOW = 256 * 1024;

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

/** The first bytes of a file that is to be added to. */
export async function readStart(file: FileOutput): Promise<string> {
  const bytes = await file.read(0, WINDOW);
  // The window may end inside a character.
  const whole = file.size > WINDOW ? bytes.subarray(0, bytes.findLastIndex((byte) => byte < 0x80) + 1) : bytes;
  if (!isUtf8(whole) || bytes.includes(0)) throw new TscrapyError('it is not UTF-8 text');
  return bytes.toString();
}

/** The line end that a file's last line lacks, if it does. */
export async function missingLineEnd(file: FileOutput, lineEnd: string): Promise<string> {
  const [last] = await file.read(file.size - 1, 1);
  return last === 0x0a || last === 0x0d ? '' : lineEnd;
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
