import type { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import type { CrawlerContext } from '../../api/context.js';
import { andThen, type Awaitable } from '../../base/async/awaitable.js';
import { MAX_TIMER_MS } from '../../base/async/notifier.js';
import { errorCode, toError } from '../../base/errors/errors.js';
import { DownloadError, StopDownload } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import { Response } from '../../http/response.js';
import { SizeLimit } from '../body/size-limit.js';
import { proxyAuthFailure, proxyRouteOf, type ProxyRoute } from '../proxies/route.js';
import { BodyFile } from './body-file.js';
import type { Connections } from './connections.js';
import { CutShort } from './cut-short.js';
import type { ExchangeListener, HttpClient, Transfer } from './http.js';
import { toDownloadError } from './network-error.js';
import { redirectLocationOf, contentLengthOf, type Framing, type ResponseHead } from '../clients/http1/head.js';
import { ResponseNormalizer, type NormalizerListener } from '../clients/http1/response-normalizer.js';

const PROXY_AUTH_REQUIRED = 407;
/** The errors that a request gets if the server had already closed the connection that it reused. */
const STALE_CONNECTION_CODE = /^(?:ECONNRESET|EPIPE|BAD_RESPONSE)$/;

/**
 * One HTTP request and its response, within the limits on time and size. `HttpHandler` creates one for each download,
 * and calls `run`.
 *
 * Events arrive from two sources. The `ResponseNormalizer`, a lenient parser that reads the socket before Node's own
 * parser does, calls `onHead` and `onTruncated`. The HTTP client calls `onData` and `onEnd` for the body. Either may
 * call `onError`. The first outcome (a response, an error, the timeout or an abort) ends the exchange, and all later
 * events are ignored.
 */
export class Exchange implements ExchangeListener, NormalizerListener {
  private readonly sizeLimit: SizeLimit;
  /** The proxy, if the request uses one. */
  private readonly route: ProxyRoute | undefined;
  /** Aborts a connection through the proxy that is still being set up. */
  private readonly proxyAbort: AbortController | undefined;
  private readonly startedAtMs = performance.now();
  private readonly chunks: Buffer[] = [];
  private responseHead: ResponseHead | undefined;
  /** Set if the connection closed before the end of the body. */
  private missingBytes: number | undefined;
  private bodyBytes = 0;
  private wasResent = false;
  private outgoing: ClientRequest | undefined;
  private transfer: Transfer | undefined;
  /** Receives the body instead of `chunks`, if the request has `meta.downloadFile`. */
  private file: BodyFile | undefined;
  /** Reports the outcome. It is `undefined` once the exchange has ended. */
  private finish: ((outcome: Response | Error) => void) | undefined;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly connections: Connections,
    private readonly client: HttpClient,
    private readonly request: Request,
  ) {
    this.sizeLimit = new SizeLimit(crawler, request);
    this.route = proxyRouteOf(request);
    this.proxyAbort = this.route && new AbortController();
    // A retry inherits `meta` from the previous attempt, so the marks of that attempt's outcome are cleared.
    if (request.meta.downloadStopped) delete request.meta.downloadStopped;
    if (request.meta.dataLoss) delete request.meta.dataLoss;
  }

  /**
   * Sends the request and returns the response. It throws a `DownloadError`, a `StopDownload` or the abort's reason.
   */
  async run(signal: AbortSignal): Promise<Response> {
    let outcome = await this.waitForOutcome(signal);
    if (this.file) outcome = (await this.file.close()) ?? outcome;
    if (outcome instanceof Response) return outcome;
    throw outcome;
  }

  private waitForOutcome(signal: AbortSignal): Promise<Response | Error> {
    const seconds = this.request.meta.downloadTimeout ?? this.crawler.settings.get('DOWNLOAD_TIMEOUT');
    // A timeout of 0 means no timeout.
    const timeoutMs = Math.min(seconds * 1000 || Infinity, MAX_TIMER_MS);
    const timer = setTimeout(() => this.failWithTimeout(seconds), timeoutMs);
    const abort = (): void => this.fail(signal.reason as Error);
    signal.addEventListener('abort', abort);
    return new Promise((resolve) => {
      this.finish = (outcome) => {
        this.finish = undefined;
        clearTimeout(timer);
        signal.removeEventListener('abort', abort);
        resolve(outcome);
      };
      this.send();
    });
  }

  onHead(head: ResponseHead, framing: Framing): void {
    if (!this.finish) return;
    const { signals, spider } = this.crawler;
    const { status, headers } = head;
    this.responseHead = head;
    // Only a proxy that forwards the request can answer it. Through a tunnel, a 407 comes from the site itself.
    if (status === PROXY_AUTH_REQUIRED && this.route?.forwardsRequests) {
      this.fail(toDownloadError(this.request, proxyAuthFailure(this.route, 'status 407')));
      return;
    }
    // The guard learns whether the site is at a public address. If so, links from this page may not lead to private
    // ones.
    const peerAddress = this.route ? undefined : this.outgoing!.socket!.remoteAddress;
    this.connections.guard?.recordPeer(this.request, peerAddress);
    this.request.meta.downloadLatency = (performance.now() - this.startedAtMs) / 1000;

    // `signals.ask` emits a signal, and returns the `StopDownload` that one of its handlers has thrown, if any.
    const length = announcedLength(head, framing);
    this.handleStopRequest(signals.ask('headersReceived', StopDownload, headers, length, this.request, spider));
    if (!this.finish) return;

    // `framing` is a number if the body's length is known. An oversized robots.txt is cut (`truncates`) and not
    // refused.
    const announcesTooMuch = typeof framing === 'number' && framing > this.sizeLimit.maxBytes;
    if (announcesTooMuch && !this.sizeLimit.truncates) {
      this.fail(this.sizeLimit.tooLargeError());
      return;
    }
    // Only a successful body goes to the file. That of a redirect or an error stays in memory.
    const path = this.request.meta.downloadFile;
    if (path !== undefined && status >= 200 && status < 300) {
      this.file = new BodyFile(this.request, path, this.transfer!, (error) => this.fail(error));
    }
  }

  onData(chunk: Buffer): void {
    if (!this.finish) return;
    this.bodyBytes += chunk.length;
    const isTooLarge = this.bodyBytes > this.sizeLimit.maxBytes;
    if (isTooLarge && !this.sizeLimit.truncates) {
      this.fail(this.sizeLimit.tooLargeError());
      return;
    }
    if (this.file) this.file.write(chunk);
    else this.chunks.push(chunk);
    if (isTooLarge) {
      this.endEarly();
      return;
    }
    const { signals, spider } = this.crawler;
    this.handleStopRequest(signals.ask('bytesReceived', StopDownload, chunk, this.request, spider));
  }

  onEnd(): void {
    if (!this.finish) return;
    if (!this.file) this.sizeLimit.warnIfLarge(this.bodyBytes);
    const response = this.buildResponse();
    // The body of a redirect does not matter, even if it is truncated.
    if (this.missingBytes === undefined || redirectLocationOf(response)) {
      this.finish(response);
    } else if (this.crawler.settings.get('DOWNLOAD_FAIL_ON_DATALOSS') !== false || this.file) {
      // The setting's default is neither true nor false: the download fails here, and RetryMiddleware may accept the
      // page after its last retry. A truncated file is never accepted.
      this.finish(new CutShort(this.request, response, this.missingBytes));
    } else {
      this.request.meta.dataLoss = true;
      this.finish(response);
    }
  }

  onTruncated(missingBytes: number): void {
    this.missingBytes = missingBytes;
  }

  onError(error: Error): void {
    if (!this.finish) return;
    if (this.responseHead && redirectLocationOf(this.responseHead)) {
      // A redirect can be followed without its body.
      this.endEarly();
    } else if (this.shouldResend(error)) {
      this.wasResent = true;
      this.connections.closeIdleSiblings(this.outgoing!);
      this.send();
    } else {
      this.fail(toDownloadError(this.request, error));
    }
  }

  /**
   * A server may close a kept-alive connection just as a request reuses it. A request that is safe to repeat is then
   * sent once more, which does not count as a retry.
   */
  private shouldResend(error: Error): boolean {
    const wasConnectionStale =
      this.outgoing?.reusedSocket === true && !this.responseHead && STALE_CONNECTION_CODE.test(errorCode(error) ?? '');
    const { method } = this.request;
    return wasConnectionStale && !this.wasResent && (method === 'GET' || method === 'HEAD');
  }

  /** Ends the exchange with the part of the body that has been received. */
  private endEarly(): void {
    this.onEnd();
    this.closeConnection();
  }

  private buildResponse(): Response {
    const { request } = this;
    const { status, headers } = this.responseHead!;
    const chunks = this.chunks.splice(0);
    return new Response(request.address, {
      status,
      headers,
      request,
      body: chunks.length === 1 ? chunks[0] : Buffer.concat(chunks),
    });
  }

  /**
   * Ends the download if a signal handler has thrown `StopDownload`. The download does not wait for an async handler,
   * whose `StopDownload` has no effect if the download has ended by then.
   */
  private handleStopRequest(stopRequest: Awaitable<StopDownload | undefined>): void {
    if (!stopRequest) return;
    void andThen(stopRequest, (stop) => {
      // Only the size limit of a robots.txt `truncates`. That download is never stopped, because a part of the file
      // could allow what the complete file forbids.
      if (!stop || !this.finish || this.sizeLimit.truncates) return;
      this.request.meta.downloadStopped = true;
      const response = this.buildResponse();
      // With `fail`, the partial response goes to the errback inside the error. Otherwise it goes to the callback.
      this.finish(stop.fail ? new StopDownload({ response }) : response);
      this.closeConnection();
    });
  }

  private send(): void {
    const proxy = this.route && { route: this.route, abortSignal: this.proxyAbort!.signal };
    const open = (): ClientRequest => {
      this.outgoing = this.connections.open(this.request, proxy);
      return this.outgoing.once('socket', (socket) => this.attachNormalizer(socket));
    };
    try {
      this.transfer = this.client(this.request, open, this);
    } catch (error) {
      this.fail(toDownloadError(this.request, toError(error)));
    }
  }

  private attachNormalizer(socket: Socket): void {
    const { method, address } = this.request;
    const outgoing = this.outgoing!;
    const maxHeadSize = this.crawler.settings.get('DOWNLOAD_MAX_HEADER_SIZE');
    // A response without a status line is accepted as HTTP/0.9 only on a new connection to the default port. On
    // another port, it more likely comes from a service that does not speak HTTP.
    const usesDefaultPort = address.origin.endsWith(address.hostname);
    const mayLackHead = usesDefaultPort && !outgoing.reusedSocket;
    const throughProxy = this.route?.forwardsRequests ?? false;
    // The normalizer installs itself on the socket.
    new ResponseNormalizer(socket, outgoing, { method, maxHeadSize, mayLackHead, throughProxy }, this);
  }

  private failWithTimeout(seconds: number): void {
    const limitName = this.request.meta.downloadTimeout === undefined ? 'DOWNLOAD_TIMEOUT' : 'meta.downloadTimeout';
    this.fail(
      new DownloadError(this.request, `it took longer than ${limitName} (${seconds} s)`, {
        code: 'TIMEOUT',
        transient: true,
      }),
    );
  }

  private fail(error: Error): void {
    this.finish?.(error);
    this.chunks.length = 0;
    this.closeConnection();
  }

  private closeConnection(): void {
    this.transfer?.destroy();
    this.outgoing?.destroy();
    this.proxyAbort?.abort();
  }
}

/** Returns the body length for the `headersReceived` signal, or `null` if it is unknown. */
function announcedLength(head: ResponseHead, framing: Framing): number | null {
  if (typeof framing === 'string') return null;
  // A response that has no body, such as the response to HEAD, may still state a length.
  return framing > 0 ? framing : (contentLengthOf(head.headers) ?? null);
}
