import { randomUUID } from 'node:crypto';
import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { toList } from '../../base/options.js';
import { encodeText } from '../encoding/encoding.js';
import { escapeBytes } from '../encoding/percent.js';

type FormValue = string | number | boolean | readonly (string | number | boolean)[] | null;

/** Values by field name, or pairs. A list repeats the field, and `null` leaves it out. */
export type FormData = Readonly<Record<string, FormValue>> | Iterable<readonly [string, FormValue]>;

export interface FormField {
  readonly name: string;
  readonly value: string;
  /** A file input with no file chosen. */
  readonly file?: boolean;
}

export function formEntries(data: FormData): (readonly [string, FormValue])[] {
  if (typeof data !== 'object' || data === null) {
    throw new TscrapyError(`formData must be an object, not ${describeValue(data)}.`);
  }
  return Symbol.iterator in data ? [...data] : Object.entries(data);
}

export function toFormFields(data: FormData): FormField[] {
  return formEntries(data).flatMap(([name, values]) =>
    (values === null ? [] : values === undefined ? [values] : toList(values)).map((value: unknown) => {
      if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean') {
        return { name, value: String(value) };
      }
      throw new TscrapyError(`The form field "${name}" must be text or a number, not ${describeValue(value)}.`);
    }),
  );
}

/** Text as bytes, with the line ends that forms have on the wire. */
const toBytes = (text: string, encoding: string): string => encodeText(text.replace(/\r\n?|\n/g, '\r\n'), encoding);

export function urlEncode(fields: readonly FormField[], encoding: string): string {
  const escape = (text: string): string => escapeBytes(toBytes(text, encoding), /[^\w*. -]/g).replaceAll(' ', '+');
  return fields.map(({ name, value }) => `${escape(name)}=${escape(value)}`).join('&');
}

/** The Content-Type and the body of a form's POST. */
export function encodeForm(
  fields: readonly FormField[],
  enctype: string,
  encoding: string,
): { type: string; body: Buffer } {
  const pack = (type: string, bytes: string): { type: string; body: Buffer } => ({
    type,
    body: Buffer.from(bytes, 'latin1'),
  });
  if (enctype === 'text/plain') {
    return pack(enctype, fields.map(({ name, value }) => toBytes(`${name}=${value}\n`, encoding)).join(''));
  }
  if (enctype !== 'multipart/form-data') return pack('application/x-www-form-urlencoded', urlEncode(fields, encoding));

  // A fixed boundary gives equal forms equal bodies, so that the duplicate filter knows them.
  let boundary = '----tscrapyFormBoundary';
  if (fields.some(({ value }) => value.includes(boundary))) boundary += randomUUID();
  const parts = fields.map(({ name, value, file }) => {
    const disposition = `Content-Disposition: form-data; name="${escapeBytes(toBytes(name, encoding), /["\r\n]/g)}"`;
    const head = file ? `${disposition}; filename=""\r\nContent-Type: application/octet-stream` : disposition;
    return `--${boundary}\r\n${head}\r\n\r\n${toBytes(value, encoding)}\r\n`;
  });
  return pack(`${enctype}; boundary=${boundary}`, `${parts.join('')}--${boundary}--\r\n`);
}
