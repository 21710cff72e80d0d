import { constants } from 'node:fs';
import { mkdir, open, rm, stat, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { TscrapyError } from '../core/errors.js';
import { unlessMissing } from '../core/missing-file.js';

/** Where a feed's bytes go. */
export interface Output {
  /** Adds `text`. `tail` is what would make the output whole if nothing more came. */
  write(text: string, tail: string): Promise<void>;
  /** `tail` is as for `write`. Without it, nothing was written and the output is left as it was found. */
  close(tail?: string): Promise<void>;
}

/** A file that is whole after every write: its tail is written each time, and overwritten by the next. */
export class FileOutput implements Output {
  /** Where the next text goes. */
  position: number;
  private tail = '';

  constructor(
    readonly path: string,
    private readonly handle: FileHandle,
    readonly size: number,
    /** Others may add to it meanwhile. */
    private readonly shared: boolean,
    private readonly created: boolean,
  ) {
    this.position = size;
  }

  async read(start: number, length: number): Promise<Buffer> {
    const { buffer, bytesRead } = await this.handle.read(Buffer.alloc(length), 0, length, start);
    return buffer.subarray(0, bytesRead);
  }

  /** Discards all from `position` on. The tail is written first, so that a kill finds the file whole. */
  async restart(position: number, tail: string): Promise<void> {
    await this.checkSize(this.size);
    this.position = position;
    await this.put(Buffer.from((this.tail = tail)));
    const end = position + Buffer.byteLength(tail);
    if (end < this.size) await this.handle.truncate(end);
  }

  async write(text: string, tail: string): Promise<void> {
    await this.checkSize(this.position + Buffer.byteLength(this.tail));
    try {
      await this.put(Buffer.from(text + tail));
    } catch (error) {
      // A full disk takes part of a write. Taking that back leaves the earlier items readable.
      await this.handle.truncate(this.position).catch(() => Promise.reject(error as Error));
      await this.put(Buffer.from(this.tail));
      throw error;
    }
    this.position += Buffer.byteLength(text);
    this.tail = tail;
  }

  sync(): Promise<void> {
    return this.handle.datasync();
  }

  async close(tail?: string): Promise<void> {
    await this.handle.close();
    if (tail === undefined && this.created) await rm(this.path);
  }

  private async checkSize(expected: number): Promise<void> {
    if (this.shared || (await this.handle.stat()).size === expected) return;
    throw new TscrapyError('another process has written to it. Give each crawl or worker a file of its own');
  }

  private async put(bytes: Buffer): Promise<void> {
    for (let done = 0; done < bytes.length;) {
      done += (await this.handle.write(bytes, done, bytes.length - done, this.position + done)).bytesWritten;
    }
  }
}

/** Tells a file from one of the same path on another machine. */
export const identityOf = async (path: string): Promise<string> => `${(await stat(path)).ino} ${path}`;

/** Opens a path without changing what it holds. If it is `shared`, two crawls can add to it at once. */
export async function openOutput(path: string, shared: boolean): Promise<Output> {
  await mkdir(dirname(path), { recursive: true });
  const found = await stat(path).catch(unlessMissing);
  if (found && !found.isFile()) {
    const device = await open(path, 'a');
    return streamOutput(
      (text) => device.appendFile(text),
      () => device.close(),
    );
  }
  const handle = await open(path, constants.O_RDWR | constants.O_CREAT | (shared ? constants.O_APPEND : 0));
  return new FileOutput(path, handle, (await handle.stat()).size, shared, !found);
}

export function stdoutOutput(): Output {
  // A failed write reaches its callback, and would also be thrown as an event that nobody hears.
  const heard = (): void => {};
  process.stdout.on('error', heard);
  return streamOutput(
    (text) =>
      new Promise((resolve, reject) => process.stdout.write(text, (error) => (error ? reject(error) : resolve()))),
    () => new Promise((resolve) => setImmediate(() => resolve(void process.stdout.off('error', heard)))),
  );
}

/** An output that cannot go back, so it gets its tail only at the end. */
function streamOutput(put: (text: string) => Promise<void>, release: () => Promise<void>): Output {
  return {
    write: async (text) => (text === '' ? undefined : put(text)),
    close: (tail) => (tail ? put(tail).finally(release) : release()),
  };
}
