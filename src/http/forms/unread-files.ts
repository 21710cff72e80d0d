// A Blob can be read only asynchronously, while a request is made synchronously. A request that uploads files therefore
// begins without its body. The engine reads the files as soon as it is given the request, which from then on is like any
// other: its body is bytes, which can be fingerprinted, stored and sent again.
import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { asClause } from '../../base/text/wording.js';
import type { Request } from '../request.js';
import { encodeForm, multipartType, type EncodedForm, type FormField } from './form-encoding.js';

/** A multipart form whose files have yet to be read. Copies of a request share it, so that each file is read once. */
export class UnreadForm {
  private encoded: Promise<EncodedForm> | undefined;

  constructor(
    private readonly fields: readonly FormField[],
    private readonly encoding: string,
  ) {}

  /** Reads the files and encodes the form. An error names `request`. */
  read(request: Request): Promise<EncodedForm> {
    this.encoded ??= this.readAndEncode(request);
    return this.encoded;
  }

  private async readAndEncode(request: Request): Promise<EncodedForm> {
    const contents = new Map<Blob, Buffer>();
    for (const { name, value, file } of this.fields) {
      if (!file) continue;
      try {
        contents.set(file, Buffer.from(await file.arrayBuffer()));
      } catch (cause) {
        throw new TscrapyError(
          `The file ${describeValue(value)} in the form field "${name}" of ${request.toString()} cannot be read (${asClause(cause)}). A file that was opened with fs.openAsBlob must not be changed or removed until it has been read.`,
          { cause },
        );
      }
    }
    return encodeForm(this.fields, 'multipart/form-data', this.encoding, contents);
  }
}

const unreadForms = new WeakMap<Request, UnreadForm>();

/** Returns the form that is to become the request's body, if its files have not been read. */
export const unreadFormOf = (request: Request): UnreadForm | undefined => unreadForms.get(request);

/** Leaves the request without a body until `readFiles`. Code that asks for it sooner gets an error, and not `null`. */
export function deferBody(request: Request, form: UnreadForm): void {
  unreadForms.set(request, form);
  Object.defineProperty(request, 'body', {
    enumerable: false,
    get(): never {
      throw new TscrapyError(
        `The body of ${request.toString()} has files that are not read yet. Call await request.readFiles() first.`,
      );
    },
  });
}

/** Gives the request its body, if that has files that are not read yet. */
export async function readFiles(request: Request): Promise<void> {
  const form = unreadForms.get(request);
  if (!form) return;
  const { type, body } = await form.read(request);
  unreadForms.delete(request);
  Object.defineProperty(request, 'body', { value: body, enumerable: true, writable: true });
  // The boundary is another than was announced if a file contains the usual one.
  if (request.headers.get('Content-Type') === multipartType()) request.headers.set('Content-Type', type);
}
