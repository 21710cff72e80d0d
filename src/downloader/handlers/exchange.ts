import type { CrawlerContext } from '../../api/context.js';
import { andThen, type Awaitable } from '../../base/async/awaitable.js';
import { MAX_TIMER_MS } from '../../base/async/notifier.js';
import { toError } from '../../base/errors/errors.js';
import { DownloadError, StopDownload } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import { Response } from '../../http/response.js';
import { BodyBuffer } from '../body/body-buffer.js';
import { SizeLimit } from '../body/size-limit.js';
import { redirectLocationOf } from '../clients/response-head.js';
import type { ReceivedHead, Transfer, TransferListener, Transport } from '../clients/transport.js';
import type { AddressGuard } from '../network/address-guard.js';
import { proxyAuthFailure, proxyRouteOf, type ProxyRoute } from '../proxies/route.js';
import { BodyFile } from './body-file.js';
import { CutShort } from './cut-short.js';
import { toDownloadError } from './network-error.js';

const PROXY_AUTH_REQUIRED = 407;

/**
 * One HTTP request and its response, within the limits on time and size. `HttpHandler` creates one for each download,
 * and calls `run`.
 *
 * The `Transport` carries the request, and reports the parts of the response here. The first outcome (a response, an
 * error, the timeout or an abort) ends the exchange, and all later events are ignored.
 */
export class Exchange implements TransferListener {
  private readonly sizeLimit: SizeLimit;
  /** The proxy, if the request uses one. */
  private readonly route: ProxyRoute | undefined;
  private readonly startedAtMs = performance.now();
  private readonly body = new BodyBuffer();
  private responseHead: ReceivedHead | undefined;
  private bodyBytes = 0;
  private transfer: Transfer | undefined;
  /** Receives the body instead of `body`, if the request has `meta.downloadFile`. */
  private file: BodyFile | undefined;
  /** Reports the outcome. It is `undefined` once the exchange has ended. */
  private finish: ((outcome: Response | Error) => void) | undefined;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly transport: Transport,
    /** It is `undefined` if `PRIVATE_ADDRESS_GUARD` is off. */
    private readonly guard: AddressGuard | undefined,
    private readonly request: Request,
  ) {
    this.sizeLimit = new SizeLimit(crawler, request);
    this.route = proxyRouteOf(request);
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

  onHead(head: ReceivedHead): void {
    if (!this.finish) return;
    const { signals, spider } = this.crawler;
    const { status, headers, bodyLength } = head;
    this.responseHead = head;
    // Only a proxy that forwards the request can answer it. Through a tunnel, a 407 comes from the site itself.
    if (status === PROXY_AUTH_REQUIRED && this.route?.forwardsRequests) {
      this.fail(toDownloadError(this.request, proxyAuthFailure(this.route, 'status 407')));
      return;
    }
    // The guard learns whether the site is at a public address. If so, links from this page may not lead to private
    // ones.
    this.guard?.recordPeer(this.request, this.route ? undefined : head.ipAddress);
    this.request.meta.downloadLatency = (performance.now() - this.startedAtMs) / 1000;

    // `signals.ask` emits a signal, and returns the `StopDownload` that one of its handlers has thrown, if any.
    const length = announcedLength(head);
    this.handleStopRequest(signals.ask('headersReceived', StopDownload, headers, length, this.request, spider));
    if (!this.finish) return;

    // An oversized robots.txt is cut (`truncates`) and not refused.
    const announcesTooMuch = bodyLength !== undefined && bodyLength > this.sizeLimit.maxBytes;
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
    else this.body.add(chunk);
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
    this.finish(this.buildResponse());
  }

  onTruncated(missingBytes: number): void {
    if (!this.finish) return;
    if (this.isRedirect) {
      this.onEnd();
    } else if (this.crawler.settings.get('DOWNLOAD_FAIL_ON_DATALOSS') !== false || this.file) {
      // The setting's default is neither true nor false: the download fails here, and RetryMiddleware may accept the
      // page after its last retry. A truncated file is never accepted.
      this.finish(new CutShort(this.request, this.buildResponse(), missingBytes));
    } else {
      this.request.meta.dataLoss = true;
      this.onEnd();
    }
  }

  onError(error: Error): void {
    if (!this.finish) return;
    if (this.isRedirect) this.endEarly();
    else this.fail(toDownloadError(this.request, error));
  }

  /** A redirect can be followed even if its body is truncated or broken. */
  private get isRedirect(): boolean {
    return this.responseHead !== undefined && redirectLocationOf(this.responseHead) !== undefined;
  }

  /** Ends the exchange with the part of the body that has been received. */
  private endEarly(): void {
    this.onEnd();
    this.transfer?.destroy();
  }

  private buildResponse(): Response {
    const { request } = this;
    const { status, headers, protocol, ipAddress } = this.responseHead!;
    return new Response(request.address, { status, headers, request, protocol, ipAddress, body: this.body.take() });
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
      this.transfer?.destroy();
    });
  }

  private send(): void {
    const { request } = this;
    try {
      if (request.meta.publicOnly) this.guard?.checkHost(request.address.hostname);
      this.transfer = this.transport.send(request, this.route, this);
    } catch (error) {
      this.fail(toDownloadError(request, toError(error)));
    }
  }

  private failWithTimeout(seconds: number): void {
    const limitName = this.request.meta.downloadTimeout === undefined ? 'DOWNLOAD_TIMEOUT' : 'meta.downloadTimeout';
    const problem = `it took longer than ${limitName} (${seconds} s)`;
    this.fail(new DownloadError(this.request, problem, { code: 'TIMEOUT', transient: true }), true);
  }

  private fail(error: Error, hasTimedOut = false): void {
    this.finish?.(error);
    this.body.clear();
    this.transfer?.destroy(hasTimedOut);
  }
}

/** Returns the body length for the `headersReceived` signal, or `null` if it is unknown. */
function announcedLength({ bodyLength, headers }: ReceivedHead): number | null {
  if (bodyLength !== 0) return bodyLength ?? null;
  // A response that has no body, such as the response to HEAD, may still state a length.
  const [stated = ''] = headers.members('Content-Length');
  return /^\d{1,15}$/.test(stated) ? Number(stated) : null;
}
