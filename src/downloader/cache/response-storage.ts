import { randomUUID } from 'node:crypto';
import { mkdir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { errorCode, toError, TscrapyError } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';
import { Response } from '../../http/response.js';

const FORMAT = 1;
const EXTENSION = '.response';

/** What is kept of an exchange, beside the response's body. */
export interface ResponseRecord {
  readonly method: string;
  readonly url: string;
  readonly status: number;
  readonly headers: Readonly<Record<string, readonly string[]>>;
}

export interface Stored<Record = ResponseRecord> {
  readonly record: Record;
  readonly body: Buffer;
}

export const toResponse = ({ record: { status, headers }, body }: Stored, request: Request): Response =>
  new Response(request.url, { status, headers, body, request });

/** Responses in a folder. Each is one file: a line of JSON, and then the body as it is. */
export class ResponseStore<Record extends ResponseRecord = ResponseRecord> {
  constructor(readonly folder: string) {}

  async read(key: string): Promise<Stored<Record> | undefined> {
    const file = this.fileOf(key);
    try {
      const bytes = await readFile(file);
      const end = bytes.indexOf(0x0a);
      const { format, ...record } = JSON.parse(bytes.toString('utf8', 0, end < 0 ? undefined : end).trim()) as {
        format: number;
      };
      if (format !== FORMAT) throw new TscrapyError(`it has format ${format}, and this tscrapy reads format ${FORMAT}`);
      return { record: record as unknown as Record, body: bytes.subarray(end < 0 ? bytes.length : end + 1) };
    } catch (cause) {
      if (errorCode(cause) === 'ENOENT') return undefined;
      throw new TscrapyError(`Cannot read the stored response ${file}: ${toError(cause).message}.`, { cause });
    }
  }

  /** A reader finds the old file or the new one, never a part. */
  async write(key: string, { record, body }: Stored<Record>): Promise<void> {
    const file = this.fileOf(key);
    const draft = `${file}.${randomUUID()}.tmp`;
    try {
      await mkdir(dirname(file), { recursive: true });
      await writeFile(draft, [`${JSON.stringify({ format: FORMAT, ...record })}\n`, body]);
      await rename(draft, file);
    } catch (cause) {
      throw new TscrapyError(`Cannot store the response ${file}: ${toError(cause).message}.`, { cause });
    }
  }

  /** Removes the responses at the top of the folder, but for these. */
  async keepOnly(keys: ReadonlySet<string>): Promise<void> {
    for (const name of await readdir(this.folder)) {
      if (name.endsWith(EXTENSION) && !keys.has(name.slice(0, -EXTENSION.length))) await rm(join(this.folder, name));
    }
  }

  private fileOf(key: string): string {
    return join(this.folder, key + EXTENSION);
  }
}
