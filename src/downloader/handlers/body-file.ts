import { createWriteStream, type WriteStream } from 'node:fs';
import { errorCode } from '../../base/errors/errors.js';
import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Transfer } from './http.js';

/** A body could not be written to its `meta.downloadFile`. The site is not at fault. */
export class BodyFileError extends DownloadError {}

/** The file that takes a body in place of memory. */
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
    this.stream = createWriteStream(path, { highWaterMark: 1 << 20 });
    this.closed = new Promise((resolve) => this.stream.once('close', resolve));
    this.stream.on('drain', () => source.resume());
    this.stream.on('error', (cause) => {
      const problem = `its body cannot be written to ${path} (${cause.message})`;
      onError((this.failure = new BodyFileError(request, problem, { cause, code: errorCode(cause) ?? 'UNWRITABLE' })));
    });
  }

  write(chunk: Buffer): void {
    if (!this.stream.write(chunk)) this.source.pause();
  }

  /** Once this resolves the file is no longer touched, so it can be moved, removed or written anew. */
  async close(): Promise<DownloadError | undefined> {
    this.stream.end();
    await this.closed;
    return this.failure;
  }
}
