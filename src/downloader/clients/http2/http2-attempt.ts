import { constants, type ClientHttp2Stream } from 'node:http2';
import { errorCode, toError } from '../../../base/errors/errors.js';
import type { Request } from '../../../http/request.js';
import { http2Headers } from '../request-head.js';
import { contentLengthOf, hasNoBody, headersFromList, WireError } from '../response-head.js';
import type { Attempt, ReceivedHead, TransferListener } from '../transport.js';
import type { Http2Connection } from './http2-connection.js';
import { StreamFailure } from './stream-failure.js';

const {
  NGHTTP2_CANCEL,
  NGHTTP2_COMPRESSION_ERROR,
  NGHTTP2_ENHANCE_YOUR_CALM,
  NGHTTP2_HTTP_1_1_REQUIRED,
  NGHTTP2_INADEQUATE_SECURITY,
  NGHTTP2_PROTOCOL_ERROR,
  NGHTTP2_REFUSED_STREAM,
} = constants;

/** The names of HTTP/2's error codes, in the order of their numbers. */
const ERROR_NAMES = [
  ...['NO_ERROR', 'PROTOCOL_ERROR', 'INTERNAL_ERROR', 'FLOW_CONTROL_ERROR', 'SETTINGS_TIMEOUT', 'STREAM_CLOSED'],
  ...['FRAME_SIZE_ERROR', 'REFUSED_STREAM', 'CANCEL', 'COMPRESSION_ERROR', 'CONNECT_ERROR', 'ENHANCE_YOUR_CALM'],
  ...['INADEQUATE_SECURITY', 'HTTP_1_1_REQUIRED'],
];
const PROTOCOL_FAULT_CODES = new Set([NGHTTP2_PROTOCOL_ERROR, NGHTTP2_COMPRESSION_ERROR, NGHTTP2_INADEQUATE_SECURITY]);

/**
 * One request and its response, on a stream of an HTTP/2 connection.
 *
 * A response is complete only if the server has marked its last frame with END_STREAM. Node does not tell: its stream
 * also emits a normal `end` if the connection is cut, or if the server resets the stream with the code NO_ERROR. In
 * those cases Node closes the stream before it pushes the end of the data, and `watchForEndStream` goes by that order.
 */
export class Http2Attempt implements Attempt {
  readonly isConnectionReused: boolean;
  private readonly stream: ClientHttp2Stream;
  private hasHead = false;
  private hasEndStream = false;
  private isFinished = false;
  private streamError: Error | undefined;

  constructor(
    private readonly connection: Http2Connection,
    private readonly request: Request,
    private readonly maxHeadSize: number,
    private readonly listener: TransferListener,
  ) {
    const { body } = request;
    const hasBody = body !== null && body.length > 0;
    this.isConnectionReused = connection.responseCount > 0;
    const stream = connection.openStream(http2Headers(request), hasBody);
    this.stream = stream;
    this.watchForEndStream();
    // Only the list of raw headers keeps repeated headers apart.
    stream.on('response', (headers, _flags, rawHeaders?: string[]) =>
      this.handleHead(headers[':status']!, rawHeaders!),
    );
    stream.on('data', (chunk: Buffer) => {
      if (!this.isFinished) listener.onData(chunk);
    });
    stream.on('end', () => this.handleEnd());
    // `close` follows every error, and reports it.
    stream.on('error', (error: Error) => {
      this.streamError = error;
    });
    stream.on('close', () => {
      if (!this.isFinished) this.fail(this.describeFailure());
    });
    if (hasBody) stream.end(body);
  }

  pause(): void {
    if (!this.hasEndStream) this.stream.pause();
  }

  resume(): void {
    this.stream.resume();
  }

  destroy(hasTimedOut = false): void {
    if (this.isFinished) return;
    // Closing a stream leaves its connection open. If that has gone silent, the retry would be sent on it again.
    if (hasTimedOut) this.connection.retire();
    this.stream.close(NGHTTP2_CANCEL);
    this.finish();
  }

  private watchForEndStream(): void {
    const { stream } = this;
    const push = stream.push.bind(stream);
    stream.push = (chunk: Buffer | null): boolean => {
      if (chunk === null && !stream.closed) {
        this.hasEndStream = true;
        // The rest of the body is in memory already, and Node would drop it if the connection closed now.
        stream.resume();
      }
      return push(chunk);
    };
  }

  private handleHead(status: number, rawHeaders: readonly string[]): void {
    if (this.isFinished) return;
    this.connection.responseCount += 1;
    let head: ReceivedHead;
    try {
      // Node's own limit applies only from when the server has acknowledged it.
      const headSize = rawHeaders.reduce((size, text) => size + text.length, 0);
      if (headSize > this.maxHeadSize) throw new WireError('HEAD_TOO_LARGE', 'its head is too large');
      const headers = headersFromList(rawHeaders);
      const bodyLength = hasNoBody(status, this.request.method) ? 0 : contentLengthOf(headers);
      head = { status, headers, bodyLength, protocol: 'h2', ipAddress: this.connection.ipAddress };
    } catch (error) {
      this.fail(toError(error));
      return;
    }
    this.hasHead = true;
    this.listener.onHead(head);
  }

  private handleEnd(): void {
    if (this.isFinished) return;
    if (!this.hasEndStream || !this.hasHead) {
      // `close` reports the failure. Node would put it off until a request's body had been sent.
      this.stream.destroy();
      return;
    }
    // The server has answered without waiting for the whole body of the request.
    if (this.stream.writableLength > 0) this.stream.close(NGHTTP2_CANCEL);
    this.finish();
    this.listener.onEnd();
  }

  private fail(error: Error): void {
    this.destroy();
    this.listener.onError(error);
  }

  private finish(): void {
    this.isFinished = true;
    this.connection.releaseStream(this.stream);
  }

  /** Returns the error for a stream that has closed without a complete response. */
  private describeFailure(): Error {
    const { connection, stream, hasHead } = this;
    const { rstCode, id = Infinity } = stream;
    const cause = connection.error ?? this.streamError;
    const codeName = ERROR_NAMES[rstCode] ?? `code ${rstCode}`;

    if (!hasHead && rstCode === NGHTTP2_HTTP_1_1_REQUIRED) {
      return new StreamFailure('http1-required', 'HTTP2_ERROR', 'the server asks for HTTP/1.1', { cause });
    }
    const { lastAcceptedStreamId = Infinity } = connection;
    const isPastGoaway = id > lastAcceptedStreamId;
    if (!hasHead && (isPastGoaway || rstCode === NGHTTP2_REFUSED_STREAM) && !PROTOCOL_FAULT_CODES.has(rstCode)) {
      const fault = isPastGoaway && lastAcceptedStreamId > 0 ? 'goaway' : 'refused';
      return new StreamFailure(fault, 'HTTP2_ERROR', 'the server keeps refusing the request over HTTP/2', { cause });
    }
    // Node's own code is for bytes that it cannot read as HTTP/2.
    if (PROTOCOL_FAULT_CODES.has(rstCode) || errorCode(cause) === 'ERR_HTTP2_ERROR' || connection.hasStalled) {
      const problem =
        'HTTP/2 broke down with the server before the response was complete. If that recurs, turn HTTP2_ENABLED off';
      return new StreamFailure('protocol', 'HTTP2_ERROR', problem, { cause });
    }
    // An error of the socket itself, such as one of TLS, explains more than the end of the stream does.
    if (cause && !errorCode(cause)?.startsWith('ERR_HTTP2_')) return cause;
    if (connection.isClosed) {
      const problem = 'the connection closed before the response was complete';
      return new StreamFailure('cut', 'ECONNRESET', problem, { cause });
    }
    // Node itself resets a stream with this code if the response's head is over the limit.
    const hint =
      !hasHead && rstCode === NGHTTP2_ENHANCE_YOUR_CALM
        ? ". Either the server wants fewer requests, or the response's head is larger than DOWNLOAD_MAX_HEADER_SIZE"
        : '';
    const problem = `its HTTP/2 stream was reset before the response was complete (${codeName})${hint}`;
    return new StreamFailure('cut', 'HTTP2_ERROR', problem, { cause });
  }
}
