import type { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import type { CrawlerContext } from '../../api/context.js';
import { andThen, type Awaitable } from '../../base/async/awaitable.js';
import { LONGEST_TIMER_MS } from '../../base/async/notifier.js';
import { errorCode, toError } from '../../base/errors/errors.js';
import { DownloadError, StopDownload } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import { Response } from '../../http/response.js';
import { SizeLimit } from '../body/size-limit.js';
import { authFailure, routeOf, type Route } from '../proxies/route.js';
import { BodyFile } from './body-file.js';
import type { Connections } from './connections.js';
import { CutShort } from './cut-short.js';
import type { ExchangeListener, HttpClient, Transfer } from './http.js';
import { networkError } from './network-error.js';
import { locationOf, statedLength, type Framing, type Head } from './wire/head.js';
import { Mender, type MenderListener } from './wire/response-normalizer.js';

/** One request and its response on the wire, within the limits of time and size. */
export class Exchange implements ExchangeListener, MenderListener {
  private readonly limit: SizeLimit;
  private readonly route: Route | undefined;
  private readonly dialling: AbortController | undefined;
  private readonly began = performance.now();
  private readonly chunks: Buffer[] = [];
  private received: Head | undefined;
  private missing: number | undefined;
  private size = 0;
  private resent = false;
  private outgoing: ClientRequest | undefined;
  private transfer: Transfer | undefined;
  private file: BodyFile | undefined;
  private finish: ((outcome: Response | Error) => void) | undefined;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly connections: Connections,
    private readonly client: HttpClient,
    private readonly request: Request,
  ) {
    this.limit = new SizeLimit(crawler, request);
    this.route = routeOf(request);
    this.dialling = this.route && new AbortController();
    if (request.meta.downloadStopped) delete request.meta.downloadStopped;
    if (request.meta.dataLoss) delete request.meta.dataLoss;
  }

  async run(signal: AbortSignal): Promise<Response> {
    let outcome = await this.outcome(signal);
    if (this.file) outcome = (await this.file.close()) ?? outcome;
    if (outcome instanceof Response) return outcome;
    throw outcome;
  }

  private outcome(signal: AbortSignal): Promise<Response | Error> {
    const seconds = this.request.meta.downloadTimeout ?? this.crawler.settings.get('DOWNLOAD_TIMEOUT');
    const timer = setTimeout(() => this.timeOut(seconds), Math.min(seconds * 1000 || Infinity, LONGEST_TIMER_MS));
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

  head(head: Head, framing: Framing): void {
    if (!this.finish) return;
    const { signals, spider } = this.crawler;
    const { status, headers } = (this.received = head);
    if (status === 407 && this.route?.forwards) {
      return this.fail(networkError(this.request, authFailure(this.route, 'status 407')));
    }
    this.connections.guard?.note(this.request, this.route ? undefined : this.outgoing!.socket!.remoteAddress);
    this.request.meta.downloadLatency = (performance.now() - this.began) / 1000;
    const length = typeof framing === 'string' ? null : framing || (statedLength(headers) ?? null);
    this.heed(signals.ask('headersReceived', StopDownload, headers, length, this.request, spider));
    if (!this.finish) return;
    if (typeof framing === 'number' && framing > this.limit.max && !this.limit.truncates) {
      return this.fail(this.limit.refusal());
    }
    const path = this.request.meta.downloadFile;
    if (path !== undefined && status >= 200 && status < 300) {
      this.file = new BodyFile(this.request, path, this.transfer!, (error) => this.fail(error));
    }
  }

  data(chunk: Buffer): void {
    if (!this.finish) return;
    this.size += chunk.length;
    const isTooLarge = this.size > this.limit.max;
    if (isTooLarge && !this.limit.truncates) return this.fail(this.limit.refusal());
    if (this.file) this.file.write(chunk);
    else this.chunks.push(chunk);
    if (isTooLarge) {
      this.end();
      return this.hangUp();
    }
    this.heed(this.crawler.signals.ask('bytesReceived', StopDownload, chunk, this.request, this.crawler.spider));
  }

  end(): void {
    if (!this.finish) return;
    if (!this.file) this.limit.warnAt(this.size);
    const response = this.response();
    if (this.missing === undefined || locationOf(response)) return this.finish(response);
    if (this.crawler.settings.get('DOWNLOAD_FAIL_ON_DATALOSS') !== false || this.file) {
      return this.finish(new CutShort(this.request, response, this.missing));
    }
    this.request.meta.dataLoss = true;
    this.finish(response);
  }

  cutShort(missing: number): void {
    this.missing = missing;
  }

  error(error: Error): void {
    if (!this.finish) return;
    // A redirect needs no body.
    if (this.received && locationOf(this.received)) {
      this.end();
      return this.hangUp();
    }
    // The server closed a kept connection just as we used it. That is no failure of a request that is safe to repeat.
    const stale =
      this.outgoing?.reusedSocket &&
      !this.received &&
      /^(?:ECONNRESET|EPIPE|BAD_RESPONSE)$/.test(errorCode(error) ?? '');
    if (stale && !this.resent && /^(?:GET|HEAD)$/.test(this.request.method)) {
      this.resent = true;
      this.connections.closeIdleSiblings(this.outgoing!);
      return this.send();
    }
    this.fail(networkError(this.request, error));
  }

  private response(): Response {
    const { request } = this;
    const { status, headers } = this.received!;
    const chunks = this.chunks.splice(0);
    return new Response(request.address, {
      status,
      headers,
      request,
      body: chunks.length === 1 ? chunks[0] : Buffer.concat(chunks),
    });
  }

  /** The download does not wait for an async handler, whose objection counts only if it comes in time. */
  private heed(objection: Awaitable<StopDownload | undefined>): void {
    if (!objection) return;
    void andThen(objection, (stop) => {
      // A part of robots.txt would allow what the whole forbids.
      if (!stop || !this.finish || this.limit.truncates) return;
      this.request.meta.downloadStopped = true;
      const response = this.response();
      this.finish(stop.fail ? new StopDownload({ response }) : response);
      this.hangUp();
    });
  }

  private send(): void {
    const detour = this.route && { route: this.route, abandoned: this.dialling!.signal };
    const open = (): ClientRequest =>
      (this.outgoing = this.connections.open(this.request, detour).once('socket', (socket) => this.attach(socket)));
    try {
      this.transfer = this.client(this.request, open, this);
    } catch (error) {
      this.fail(networkError(this.request, toError(error)));
    }
  }

  private attach(socket: Socket): void {
    const { method, address } = this.request;
    const outgoing = this.outgoing!;
    const maxHeadSize = this.crawler.settings.get('DOWNLOAD_MAX_HEADER_SIZE');
    // On another port, what answers with no status line is more likely some other service.
    const mayLackHead = address.origin.endsWith(address.hostname) && !outgoing.reusedSocket;
    new Mender(
      socket,
      outgoing,
      { method, maxHeadSize, mayLackHead, throughProxy: this.route?.forwards ?? false },
      this,
    );
  }

  private timeOut(seconds: number): void {
    const limit = this.request.meta.downloadTimeout === undefined ? 'DOWNLOAD_TIMEOUT' : 'meta.downloadTimeout';
    this.fail(
      new DownloadError(this.request, `it took longer than ${limit} (${seconds} s)`, {
        code: 'TIMEOUT',
        transient: true,
      }),
    );
  }

  private fail(error: Error): void {
    this.finish?.(error);
    this.chunks.length = 0;
    this.hangUp();
  }

  private hangUp(): void {
    this.transfer?.destroy();
    this.outgoing?.destroy();
    this.dialling?.abort();
  }
}
