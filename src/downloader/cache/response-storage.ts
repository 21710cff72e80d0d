import { randomUUID } from 'node:crypto';
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { errorCode, toError, TscrapyError } from '../../base/errors/errors.js';
import { writeAtomically } from '../../base/storage/atomic-file.js';
import type { Request } from '../../http/request.js';
import { Response } from '../../http/response.js';

const FORMAT_VERSION = 1;
const EXTENSION = '.response';
const LINE_FEED = 0x0a;

/** What is stored about a request and its response, apart from the body. Its keys are a stored format. */
export interface ResponseRecord {
  readonly method: string;
  readonly url: string;
  readonly status: number;
  readonly headers: Readonly<Record<string, readonly string[]>>;
}

/** The content of one response's file. */
export interface StoredResponse<Record = ResponseRecord> {
  readonly record: Record;
  readonly body: Buffer;
}

/** Rebuilds a stored response as the answer to `request`. */
export const toResponse = ({ record: { status, headers }, body }: StoredResponse, request: Request): Response =>
  new Response(request.url, { status, headers, body, request });

/**
 * A folder of responses, for the HTTP cache and for the fixtures that `tscrapy check` records. Each is one file: a line
 * of JSON, then the raw body.
 */
export class ResponseFolder<Record extends ResponseRecord = ResponseRecord> {
  constructor(readonly folder: string) {}

  /** Returns the response that is stored under `key`, or `undefined` if there is none. */
  async read(key: string): Promise<StoredResponse<Record> | undefined> {
    const file = this.pathOf(key);
    try {
      const bytes = await readFile(file);
      const lineFeed = bytes.indexOf(LINE_FEED);
      const jsonEnd = lineFeed < 0 ? bytes.length : lineFeed;
      const { format, ...record } = JSON.parse(bytes.toString('utf8', 0, jsonEnd).trim()) as { format: number };
      if (format !== FORMAT_VERSION) {
        throw new TscrapyError(`it has format ${format}, and this tscrapy reads format ${FORMAT_VERSION}`);
      }
      return { record: record as unknown as Record, body: bytes.subarray(jsonEnd + 1) };
    } catch (cause) {
      if (errorCode(cause) === 'ENOENT') return undefined;
      throw new TscrapyError(`Cannot read the stored response ${file}: ${toError(cause).message}.`, { cause });
    }
  }

  /** Stores a response atomically: a reader finds the old file or the complete new one. */
  async write(key: string, { record, body }: StoredResponse<Record>): Promise<void> {
    const file = this.pathOf(key);
    const tempPath = `${file}.${randomUUID()}.tmp`;
    try {
      await mkdir(dirname(file), { recursive: true });
      const jsonLine = `${JSON.stringify({ format: FORMAT_VERSION, ...record })}\n`;
      await writeAtomically({ target: file, tempPath }, () => writeFile(tempPath, [jsonLine, body]));
    } catch (cause) {
      throw new TscrapyError(`Cannot store the response ${file}: ${toError(cause).message}.`, { cause });
    }
  }

  /** Removes every response that is directly in the folder and whose key is not in `keys`. */
  async removeAllExcept(keys: ReadonlySet<string>): Promise<void> {
    for (const name of await readdir(this.folder)) {
      if (name.endsWith(EXTENSION) && !keys.has(name.slice(0, -EXTENSION.length))) await rm(join(this.folder, name));
    }
  }

  private pathOf(key: string): string {
    return join(this.folder, key + EXTENSION);
  }
}
