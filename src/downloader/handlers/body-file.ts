import { createWriteStream, type WriteStream } from 'node:fs';
import { errorCode } from '../../base/errors/errors.js';
import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Transfer } from '../clients/transport.js';

/** A response's body could not be written to `meta.downloadFile`. The fault is local, and not the site's. */
export class BodyFileError extends DownloadError {}

const WRITE_BUFFER_BYTES = 1024 * 1024;

/** Streams a response's body to a file instead of memory. It pauses the download while the disk cannot keep up. */
export class BodyFile {
  private readonly stream: WriteStream;
  private readonly closed: Promise<void>;
  private failure: DownloadError | undefined;

  constructor(
    request: Request,
    path: string,
    private readonly source: Transfer,
    onError: (error: DownloadError) => void,
  ) {
    this.stream = createWriteStream(path, { highWaterMark: WRITE_BUFFER_BYTES });
    this.closed = new Promise((resolve) => this.stream.once('close', resolve));
    this.stream.on('drain', () => source.resume());
    this.stream.on('error', (cause) => {
      const problem = `its body cannot be written to ${path} (${cause.message})`;
      this.failure = new BodyFileError(request, problem, { cause, code: errorCode(cause) ?? 'UNWRITABLE' });
      onError(this.failure);
    });
  }

  write(chunk: Buffer): void {
    if (!this.stream.write(chunk)) this.source.pause();
  }

  /** Closes the file, and returns the write error if there was one. The file can then be moved or removed. */
  async close(): Promise<DownloadError | undefined> {
    this.stream.end();
    await this.closed;
    return this.failure;
  }
}
