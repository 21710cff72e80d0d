import { randomUUID } from 'node:crypto';
import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { toList } from '../../base/options.js';
import { encodeText } from '../encoding/encoding.js';
import { escapeBytes } from '../encoding/percent.js';

type FormValue = string | number | boolean | readonly (string | number | boolean)[] | null;

/** Form values by field name, or as pairs. An array repeats the field, and `null` omits it. */
export type FormData = Readonly<Record<string, FormValue>> | Iterable<readonly [string, FormValue]>;

/** One name and value that a form submits. */
export interface FormField {
  readonly name: string;
  readonly value: string;
  /** True for a file input, which is always submitted with no file chosen. */
  readonly isFile?: boolean;
}

/** Returns form data as pairs of a name and a value. */
export function formEntries(data: FormData): (readonly [string, FormValue])[] {
  if (typeof data !== 'object' || data === null) {
    throw new TscrapyError(`formData must be an object, not ${describeValue(data)}.`);
  }
  return Symbol.iterator in data ? [...data] : Object.entries(data);
}

/** Validates form data, and returns one field for each value. */
export function toFormFields(data: FormData): FormField[] {
  return formEntries(data).flatMap(([name, values]) => {
    if (values === null) return [];
    // `toList` would drop `undefined`, which must be reported as a mistake.
    const list: readonly unknown[] = values === undefined ? [values] : toList(values);
    return list.map((value) => toFormField(name, value));
  });
}

function toFormField(name: string, value: unknown): FormField {
  if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean') {
    return { name, value: String(value) };
  }
  throw new TscrapyError(`The form field "${name}" must be text or a number, not ${describeValue(value)}.`);
}

/** Encodes text as a Latin-1 string of its bytes, with every line break as CRLF, as browsers submit it. */
const toBytes = (text: string, encoding: string): string => encodeText(text.replace(/\r\n?|\n/g, '\r\n'), encoding);

/** Encodes fields as `application/x-www-form-urlencoded`, for a body or a query string. */
export function urlEncode(fields: readonly FormField[], encoding: string): string {
  const escape = (text: string): string => escapeBytes(toBytes(text, encoding), /[^\w*. -]/g).replaceAll(' ', '+');
  return fields.map(({ name, value }) => `${escape(name)}=${escape(value)}`).join('&');
}

/** Returns the Content-Type and the body with which a form is posted. An unknown `enctype` means URL encoding. */
export function encodeForm(
  fields: readonly FormField[],
  enctype: string,
  encoding: string,
): { type: string; body: Buffer } {
  const toEncodedForm = (type: string, bytes: string): { type: string; body: Buffer } => ({
    type,
    body: Buffer.from(bytes, 'latin1'),
  });
  if (enctype === 'text/plain') {
    return toEncodedForm(enctype, fields.map(({ name, value }) => toBytes(`${name}=${value}\n`, encoding)).join(''));
  }
  if (enctype !== 'multipart/form-data') {
    return toEncodedForm('application/x-www-form-urlencoded', urlEncode(fields, encoding));
  }

  // A fixed boundary makes the bodies of equal forms equal, so that the duplicate filter recognizes them.
  let boundary = '----tscrapyFormBoundary';
  if (fields.some(({ value }) => value.includes(boundary))) boundary += randomUUID();
  const parts = fields.map(({ name, value, isFile }) => {
    const disposition = `Content-Disposition: form-data; name="${escapeBytes(toBytes(name, encoding), /["\r\n]/g)}"`;
    const partHeaders = isFile ? `${disposition}; filename=""\r\nContent-Type: application/octet-stream` : disposition;
    return `--${boundary}\r\n${partHeaders}\r\n\r\n${toBytes(value, encoding)}\r\n`;
  });
  return toEncodedForm(`${enctype}; boundary=${boundary}`, `${parts.join('')}--${boundary}--\r\n`);
}
