import { constants, type Stats } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { TscrapyError } from '../base/errors/errors.js';
import { checkStillLinked } from './still-linked.js';

/**
 * A file that one process owns. It is whole after every write: its tail, such as the `]` of a JSON array, is written
 * each time and overwritten by the next text. The handle is not opened for appending, since Windows cannot truncate
 * through one that is.
 */
export class FileOutput {
  /** The file's size when it was opened. */
  readonly size: number;
  /** Where the next text goes. */
  position: number;
  private tail = '';

  private constructor(
    readonly path: string,
    private readonly handle: FileHandle,
    private readonly opened: Stats,
  ) {
    this.size = opened.size;
    this.position = opened.size;
  }

  /** Makes the file if there is none, and changes nothing that it holds. */
  static async open(path: string): Promise<FileOutput> {
    const handle = await open(path, constants.O_RDWR | constants.O_CREAT);
    return new FileOutput(path, handle, await handle.stat());
  }

  async read(start: number, length: number): Promise<Buffer> {
    const { buffer, bytesRead } = await this.handle.read(Buffer.alloc(length), 0, length, start);
    return buffer.subarray(0, bytesRead);
  }

  /** Discards all from `position` on. The tail is written first, so that a kill finds the file whole. */
  async restart(position: number, tail: string): Promise<void> {
    await this.checkUntouched(this.size);
    this.position = position;
    this.tail = tail;
    await this.put(tail);
    const end = position + Buffer.byteLength(tail);
    if (end < this.size) await this.handle.truncate(end);
  }

  /** Adds `text`. `tail` is what makes the file whole if nothing more comes. */
  async write(text: string, tail: string): Promise<void> {
    await this.checkUntouched(this.position + Buffer.byteLength(this.tail));
    try {
      await this.put(text + tail);
    } catch (error) {
      // A full disk takes part of a write. Taking that back leaves the earlier items readable.
      await this.handle.truncate(this.position).catch(() => Promise.reject(error as Error));
      await this.put(this.tail);
      throw error;
    }
    this.position += Buffer.byteLength(text);
    this.tail = tail;
  }

  sync(): Promise<void> {
    return this.handle.datasync();
  }

  close(): Promise<void> {
    return this.handle.close();
  }

  /** Catches writers that know nothing of our locks, such as an editor or a shell. */
  private async checkUntouched(expected: number): Promise<void> {
    const now = await this.handle.stat();
    checkStillLinked(this.opened, now);
    if (now.size !== expected) throw new TscrapyError('another program has written to it while the crawl was running');
  }

  private async put(text: string): Promise<void> {
    const bytes = Buffer.from(text);
    for (let done = 0; done < bytes.length;) {
      const { bytesWritten } = await this.handle.write(bytes, done, bytes.length - done, this.position + done);
      done += bytesWritten;
    }
  }
}
