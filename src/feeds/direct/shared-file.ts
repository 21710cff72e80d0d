import { constants, fstatSync, ftruncateSync, readSync, writeSync, type Stats } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { checkStillLinked } from '../still-linked.js';

/**
 * A file that several processes append to. The synchronous methods are meant to be called while the caller holds the
 * file's write lock, so that no other crawl writes meanwhile.
 *
 * There are two handles, because Windows cannot truncate a file through a handle that appends.
 */
export class SharedFile {
  private constructor(
    readonly path: string,
    private readonly handle: FileHandle,
    private readonly appendHandle: FileHandle,
    private readonly statsAtOpen: Stats,
  ) {}

  /** Opens the file without changing its content, and creates it if it is missing. */
  static async open(path: string): Promise<SharedFile> {
    const handle = await open(path, constants.O_RDWR | constants.O_CREAT);
    try {
      const statsAtOpen = await handle.stat();
      const appendHandle = await open(path, 'a');
      return new SharedFile(path, handle, appendHandle, statsAtOpen);
    } catch (error) {
      await handle.close();
      throw error;
    }
  }

  /** Returns the file's size. Throws if the file has been replaced or removed. */
  currentSize(): number {
    const statsNow = fstatSync(this.handle.fd);
    checkStillLinked(this.statsAtOpen, statsNow);
    return statsNow.size;
  }

  readSync(start: number, length: number): Buffer {
    const buffer = Buffer.alloc(length);
    const bytesRead = readSync(this.handle.fd, buffer, 0, length, start);
    return buffer.subarray(0, bytesRead);
  }

  /**
   * Appends `bytes` to the file, whose current size is `sizeBefore`. If that fails, the part that was written is
   * removed.
   */
  append(bytes: Buffer, sizeBefore: number): void {
    let written = 0;
    try {
      while (written < bytes.length) written += writeSync(this.appendHandle.fd, bytes, written);
    } catch (error) {
      // Any other size means that a program that ignores the lock has written too, and its data must be kept.
      if (written > 0 && this.currentSize() === sizeBefore + written) ftruncateSync(this.handle.fd, sizeBefore);
      throw error;
    }
  }

  read(start: number, length: number): Promise<Buffer> {
    return Promise.resolve(this.readSync(start, length));
  }

  /** Truncates the file to nothing. The caller must hold the file's exclusive lock. */
  clear(): Promise<void> {
    return this.handle.truncate(0);
  }

  /** Flushes the appended data to the disk. */
  sync(): Promise<void> {
    return this.appendHandle.datasync();
  }

  async close(): Promise<void> {
    await Promise.all([this.handle.close(), this.appendHandle.close()]);
  }
}
