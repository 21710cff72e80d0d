import { constants, fstatSync, ftruncateSync, readSync, writeSync, type Stats } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { checkStillLinked } from '../still-linked.js';

/**
 * A file that several processes append to. The methods that are synchronous are for use during a turn of the file's
 * lock, when no other crawl writes. Windows cannot truncate through a handle that appends, hence the two handles.
 */
export class SharedFile {
  private constructor(
    readonly path: string,
    private readonly handle: FileHandle,
    private readonly appender: FileHandle,
    private readonly opened: Stats,
  ) {}

  /** Makes the file if there is none, and changes nothing that it holds. */
  static async open(path: string): Promise<SharedFile> {
    const handle = await open(path, constants.O_RDWR | constants.O_CREAT);
    try {
      const opened = await handle.stat();
      return new SharedFile(path, handle, await open(path, 'a'), opened);
    } catch (error) {
      await handle.close();
      throw error;
    }
  }

  /** Returns the file's size. Throws if the file has been replaced or removed. */
  measure(): number {
    const now = fstatSync(this.handle.fd);
    checkStillLinked(this.opened, now);
    return now.size;
  }

  readSync(start: number, length: number): Buffer {
    const buffer = Buffer.alloc(length);
    return buffer.subarray(0, readSync(this.handle.fd, buffer, 0, length, start));
  }

  /** Adds `bytes` to the file, whose size is `size`. If that fails, the part that was written is taken back. */
  append(bytes: Buffer, size: number): void {
    let written = 0;
    try {
      while (written < bytes.length) written += writeSync(this.appender.fd, bytes, written);
    } catch (error) {
      // Any other size means that a program which knows nothing of the lock has written too.
      if (written > 0 && this.measure() === size + written) ftruncateSync(this.handle.fd, size);
      throw error;
    }
  }

  read(start: number, length: number): Promise<Buffer> {
    return Promise.resolve(this.readSync(start, length));
  }

  /** Only for the holder of the exclusive lock. */
  empty(): Promise<void> {
    return this.handle.truncate(0);
  }

  sync(): Promise<void> {
    return this.appender.datasync();
  }

  async close(): Promise<void> {
    await Promise.all([this.handle.close(), this.appender.close()]);
  }
}
