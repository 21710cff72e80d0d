import { constants, type Stats } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { TscrapyError } from '../base/errors/errors.js';
import { checkStillLinked } from './still-linked.js';

// A feed is one output of the crawl's items. Its writer opens the file, inspects it with `read`, calls `truncateAt`
// with the offset at which the next item belongs, and then calls `write` for each batch. The caller keeps other crawls
// away from the file, with a lock where that is needed.

/**
 * A feed's file that only this process writes to. The file is valid after every write, because its tail, such as the
 * `]` of a JSON array, is written each time and then overwritten by the next text.
 *
 * The class also serves to read and check a file that other crawls share.
 *
 * The file is not opened in append mode, because Windows cannot truncate a file through such a handle.
 */
export class OwnedFile {
  /** The file's size when it was opened. Writes do not update it. */
  readonly size: number;
  /** The byte offset at which the next text is written. The tail starts here. */
  position: number;
  private tail = '';

  private constructor(
    readonly path: string,
    private readonly handle: FileHandle,
    private readonly statsAtOpen: Stats,
  ) {
    this.size = statsAtOpen.size;
    this.position = statsAtOpen.size;
  }

  /** Opens the file without changing its content, and creates it if it is missing. */
  static async open(path: string): Promise<OwnedFile> {
    const handle = await open(path, constants.O_RDWR | constants.O_CREAT);
    return new OwnedFile(path, handle, await handle.stat());
  }

  /** Reads up to `length` bytes from the offset `start`. */
  async read(start: number, length: number): Promise<Buffer> {
    const { buffer, bytesRead } = await this.handle.read(Buffer.alloc(length), 0, length, start);
    return buffer.subarray(0, bytesRead);
  }

  /**
   * Replaces everything from `position` on with `tail`. Call it once, before the first `write`. The tail is written
   * before the file is truncated, so that a kill leaves a valid file.
   */
  async truncateAt(position: number, tail: string): Promise<void> {
    await this.checkUnmodified(this.size);
    this.position = position;
    this.tail = tail;
    await this.writeAtPosition(tail);
    const end = position + Buffer.byteLength(tail);
    if (end < this.size) await this.handle.truncate(end);
  }

  /** Appends `text`, followed by the `tail` that makes the file valid if nothing more is written. */
  async write(text: string, tail: string): Promise<void> {
    await this.checkUnmodified(this.position + Buffer.byteLength(this.tail));
    try {
      await this.writeAtPosition(text + tail);
    } catch (error) {
      // A full disk accepts part of a write. Undoing that part keeps the earlier items readable. If the file cannot be
      // truncated either, the error to report is still that of the write.
      await this.handle.truncate(this.position).catch(() => Promise.reject(error as Error));
      await this.writeAtPosition(this.tail);
      throw error;
    }
    this.position += Buffer.byteLength(text);
    this.tail = tail;
  }

  /** Flushes the written data to the disk. */
  sync(): Promise<void> {
    return this.handle.datasync();
  }

  close(): Promise<void> {
    return this.handle.close();
  }

  /**
   * Throws if the file was changed by a program that ignores tscrapy's locks, such as an editor or a shell. The message
   * is a clause, which the caller puts after the feed's name.
   */
  private async checkUnmodified(expectedSize: number): Promise<void> {
    const statsNow = await this.handle.stat();
    checkStillLinked(this.statsAtOpen, statsNow);
    if (statsNow.size !== expectedSize) {
      throw new TscrapyError('another program has written to it while the crawl was running');
    }
  }

  /** Writes `text` at `position`, and does not move `position`. */
  private async writeAtPosition(text: string): Promise<void> {
    const bytes = Buffer.from(text);
    let offset = 0;
    while (offset < bytes.length) {
      const { bytesWritten } = await this.handle.write(bytes, offset, bytes.length - offset, this.position + offset);
      offset += bytesWritten;
    }
  }
}
