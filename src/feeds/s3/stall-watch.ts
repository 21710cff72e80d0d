import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';

/** A request's body is sent in chunks of this size, so that its progress can be observed. */
const CHUNK_BYTES = 16 * 1024;

/** These three interfaces are the parts of the SDK's middleware types that `StallWatch` needs. */
interface MiddlewareInput {
  readonly request: unknown;
}
interface MiddlewareOutput {
  readonly response: unknown;
}
interface HttpMessage {
  body?: unknown;
}

/**
 * Calls `onStall` when no byte of one S3 request or of its response has been transferred for `limitMs`. The AWS SDK's
 * own timeouts cannot do this: their meaning changes between its versions, and most of them cut off a slow upload.
 */
export class StallWatch {
  private timer: NodeJS.Timeout;

  constructor(
    private limitMs: number,
    private readonly onStall: (limitMs: number) => void,
  ) {
    this.timer = this.startTimer();
  }

  /**
   * Returns the SDK middleware that observes the transfer. It must run after signing, directly before the HTTP handler.
   */
  middleware<Args extends MiddlewareInput, Result extends MiddlewareOutput>(next: (args: Args) => Promise<Result>) {
    return async (args: Args): Promise<Result> => {
      const request = args.request as HttpMessage;
      if (Buffer.isBuffer(request.body) && request.body.length > 0) {
        request.body = this.toWatchedStream(splitIntoChunks(request.body));
      }
      const result = await next(args);
      this.timer.refresh();
      const response = result.response as HttpMessage;
      // The response's body counts as progress too, because S3 sends spaces while it joins the parts of a large file,
      // which can take minutes. The body is read completely here, because older SDKs leave an error of its stream
      // uncaught. None of tscrapy's requests has a large response.
      if (response.body instanceof Readable) {
        const body = await buffer(this.toWatchedStream(response.body));
        response.body = Readable.from([body]);
      }
      return result;
    };
  }

  /** Lowers the limit and restarts the timer. It does nothing if `limitMs` is not lower than the current limit. */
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

  /** Returns a stream of the chunks that restarts the timer whenever a chunk is read. */
  private toWatchedStream(chunks: Iterable<Buffer> | AsyncIterable<Buffer>): Readable {
    return Readable.from(this.restartTimerOnEach(chunks), { objectMode: false });
  }

  private async *restartTimerOnEach(chunks: Iterable<Buffer> | AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    for await (const chunk of chunks) {
      this.timer.refresh();
      yield chunk;
    }
  }
}

function* splitIntoChunks(body: Buffer): Iterable<Buffer> {
  for (let start = 0; start < body.length; start += CHUNK_BYTES) yield body.subarray(start, start + CHUNK_BYTES);
}
