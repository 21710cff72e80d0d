import { createHash } from 'node:crypto';
import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { toList } from '../../base/options.js';
import { encodeText } from '../encoding/encoding.js';
import { escapeBytes } from '../encoding/percent.js';

const USUAL_BOUNDARY = '----tscrapyFormBoundary';

type FormValue = string | number | boolean | Blob | readonly (string | number | boolean | Blob)[] | null;
type Part = [head: Buffer, content: Buffer];

/** A form as it is posted. */
export interface EncodedForm {
  /** The value of Content-Type. */
  readonly type: string;
  readonly body: Buffer;
}

/**
 * Form values by field name, or as pairs, as a native `FormData` has them. A `File` or a `Blob` is uploaded, an array
 * repeats the field, and `null` omits it.
 */
export type FormData = Readonly<Record<string, FormValue>> | Iterable<readonly [string, FormValue]>;

/** One name and value that a form submits. */
export interface FormField {
  readonly name: string;
  /** For a file, this is its name. */
  readonly value: string;
  /** True for a file input, whether or not a file is chosen. */
  readonly isFile?: boolean;
  /** The chosen file. */
  readonly file?: Blob;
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
  // Browsers name a Blob "blob", unless it is a File.
  if (value instanceof Blob) return { name, value: (value as Partial<File>).name ?? 'blob', isFile: true, file: value };
  throw new TscrapyError(
    `The form field "${name}" must be text or a number, or a File or a Blob, not ${describeValue(value)}.`,
  );
}

/** Encodes text as a Latin-1 string of its bytes, with every line break as CRLF, as browsers submit it. */
const toBytes = (text: string, encoding: string): string => encodeText(text.replace(/\r\n?|\n/g, '\r\n'), encoding);

/** Encodes fields as `application/x-www-form-urlencoded`, for a body or a query string. */
export function urlEncode(fields: readonly FormField[], encoding: string): string {
  const escape = (text: string): string => escapeBytes(toBytes(text, encoding), /[^\w*. -]/g).replaceAll(' ', '+');
  return fields.map(({ name, value }) => `${escape(name)}=${escape(value)}`).join('&');
}

/** Whether a form with this `enctype` sends the content of its files. Any other sends only their names. */
export const isMultipart = (enctype: string): boolean => enctype === 'multipart/form-data';

/**
 * Returns the Content-Type and the body with which a form is posted. An unknown `enctype` means URL encoding. A
 * multipart form needs the content of each of its files in `contents`.
 */
export function encodeForm(
  fields: readonly FormField[],
  enctype: string,
  encoding: string,
  contents: ReadonlyMap<Blob, Buffer> = new Map(),
): EncodedForm {
  if (isMultipart(enctype)) return encodeMultipart(fields.map((field) => toPart(field, encoding, contents)));
  if (enctype === 'text/plain') {
    const lines = fields.map(({ name, value }) => toBytes(`${name}=${value}\n`, encoding));
    return { type: enctype, body: toBuffer(lines.join('')) };
  }
  return { type: 'application/x-www-form-urlencoded', body: toBuffer(urlEncode(fields, encoding)) };
}

const toBuffer = (bytes: string): Buffer => Buffer.from(bytes, 'latin1');

/** Returns the head and the content of one part of a multipart body. */
function toPart({ name, value, isFile, file }: FormField, encoding: string, contents: ReadonlyMap<Blob, Buffer>): Part {
  const quote = (bytes: string): string => `"${escapeBytes(bytes, /["\r\n]/g)}"`;
  const disposition = `Content-Disposition: form-data; name=${quote(toBytes(name, encoding))}`;
  if (!isFile) return [toBuffer(`${disposition}\r\n\r\n`), toBuffer(toBytes(value, encoding))];
  // Browsers change the line breaks neither in a file's name nor in its content.
  const fileName = quote(encodeText(value, encoding));
  const type = file?.type || 'application/octet-stream';
  const head = `${disposition}; filename=${fileName}\r\nContent-Type: ${type}\r\n\r\n`;
  return [toBuffer(head), file ? contents.get(file)! : Buffer.alloc(0)];
}

function encodeMultipart(parts: readonly Part[]): EncodedForm {
  const boundary = boundaryFor(parts.flat());
  const chunks = parts.flatMap((part) => [toBuffer(`--${boundary}\r\n`), ...part, toBuffer('\r\n')]);
  return { type: multipartType(boundary), body: Buffer.concat([...chunks, toBuffer(`--${boundary}--\r\n`)]) };
}

/** Returns the Content-Type of a multipart body. */
export const multipartType = (boundary = USUAL_BOUNDARY): string => `multipart/form-data; boundary=${boundary}`;

/** Returns a boundary that none of the chunks contains. Equal forms get the same one, and so the same fingerprint. */
function boundaryFor(chunks: readonly Buffer[]): string {
  if (!chunks.some((chunk) => chunk.includes(USUAL_BOUNDARY))) return USUAL_BOUNDARY;
  const digest = createHash('sha1');
  for (const chunk of chunks) digest.update(chunk);
  return USUAL_BOUNDARY + digest.digest('hex');
}
