import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';

const CHUNK_BYTES = 16 * 1024;

/** The parts of the SDK's HTTP messages that a watch needs. */
interface Exchange {
  readonly request: unknown;
}
interface Answer {
  readonly response: unknown;
}
interface Message {
  body?: unknown;
}

/**
 * Notices when no byte of one request or of its response has moved for a time.
 * The SDK's own limits do not serve: they change meaning between its versions, and most cut a slow upload.
 */
export class StallWatch {
  private timer: NodeJS.Timeout;

  constructor(
    private limitMs: number,
    private readonly onStall: (limitMs: number) => void,
  ) {
    this.timer = this.startTimer();
  }

  /** The SDK middleware that reports progress. It must be the last before the HTTP handler, after signing. */
  middleware<Args extends Exchange, Result extends Answer>(next: (args: Args) => Promise<Result>) {
    return async (args: Args): Promise<Result> => {
      const request = args.request as Message;
      if (Buffer.isBuffer(request.body) && request.body.length > 0) request.body = this.watch(chunksOf(request.body));
      const result = await next(args);
      this.timer.refresh();
      const response = result.response as Message;
      // S3 sends spaces while it joins the parts of a large file, which can take minutes.
      // The body is read here, since older SDKs leave an error of its stream uncaught. No answer that is asked for is large.
      if (response.body instanceof Readable) response.body = Readable.from([await buffer(this.watch(response.body))]);
      return result;
    };
  }

  shortenTo(limitMs: number): void {
    if (limitMs >= this.limitMs) return;
    clearTimeout(this.timer);
    this.limitMs = limitMs;
    this.timer = this.startTimer();
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  private startTimer(): NodeJS.Timeout {
    return setTimeout(() => this.onStall(this.limitMs), this.limitMs);
  }

  private watch(chunks: Iterable<Buffer> | AsyncIterable<Buffer>): Readable {
    return Readable.from(this.reportEach(chunks), { objectMode: false });
  }

  private async *reportEach(chunks: Iterable<Buffer> | AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    for await (const chunk of chunks) {
      this.timer.refresh();
      yield chunk;
    }
  }
}

function* chunksOf(body: Buffer): Iterable<Buffer> {
  for (let start = 0; start < body.length; start += CHUNK_BYTES) yield body.subarray(start, start + CHUNK_BYTES);
}
