import type { ClientRequest, IncomingMessage } from 'node:http';
import { LONGEST_TIMER_MS } from '../../core/alarm.js';
import { andThen, type Awaitable } from '../../core/awaitable.js';
import type { CrawlerContext } from '../../core/context.js';
import { DownloadError, errorCode, StopDownload, toError } from '../../core/errors.js';
import { Headers } from '../../http/headers.js';
import type { Request } from '../../http/request.js';
import { Response } from '../../http/response.js';
import { authFailure, routeOf, type Route } from '../proxies/route.js';
import { isRobotsFetch } from '../robots-file.js';
import { SizeLimit } from '../size-limit.js';
import { BodyFile } from './body-file.js';
import type { Connections } from './connections.js';
import type { ExchangeListener, HttpClient, Transfer } from './http.js';
import { networkError } from './network-error.js';

/** One request and its response on the wire, within the limits of time and size. */
export class Exchange implements ExchangeListener {
  private readonly limit: SizeLimit;
  private readonly route: Route | undefined;
  private readonly dialling: AbortController | undefined;
  private readonly began = performance.now();
  private readonly headers = new Headers();
  private readonly chunks: Buffer[] = [];
  private status = 0;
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

  head({ statusCode = 0, rawHeaders, headers }: IncomingMessage): void {
    if (!this.finish) return;
    const { signals, spider } = this.crawler;
    if (statusCode === 407 && this.route?.forwards)
      return this.fail(networkError(this.request, authFailure(this.route, 'status 407')));
    this.status = statusCode;
    this.request.meta.downloadLatency = (performance.now() - this.began) / 1000;
    for (let i = 0; i < rawHeaders.length; i += 2) this.headers.append(rawHeaders[i]!, rawHeaders[i + 1]!);
    const length = headers['content-length'] === undefined ? null : Number(headers['content-length']);
    this.heed(signals.ask('headersReceived', StopDownload, this.headers, length, this.request, spider));
    if (!this.finish) return;
    const hasBody = this.request.method !== 'HEAD' && statusCode !== 304;
    if (hasBody && length !== null && length > this.limit.max) return this.fail(this.limit.refusal());
    const path = this.request.meta.downloadFile;
    if (path !== undefined && statusCode >= 200 && statusCode < 300)
      this.file = new BodyFile(this.request, path, this.transfer!, (error) => this.fail(error));
  }

  data(chunk: Buffer): void {
    if (!this.finish) return;
    this.size += chunk.length;
    if (this.size > this.limit.max) return this.fail(this.limit.refusal());
    if (this.file) this.file.write(chunk);
    else this.chunks.push(chunk);
    this.heed(this.crawler.signals.ask('bytesReceived', StopDownload, chunk, this.request, this.crawler.spider));
  }

  end(): void {
    if (!this.finish) return;
    if (!this.file) this.limit.warnAt(this.size);
    this.finish(this.response());
  }

  error(error: Error): void {
    if (!this.finish) return;
    // The server closed a kept connection just as we used it. That is no failure of a request that is safe to repeat.
    const stale = this.outgoing?.reusedSocket && this.status === 0 && errorCode(error) === 'ECONNRESET';
    if (stale && !this.resent && /^(?:GET|HEAD)$/.test(this.request.method)) {
      this.resent = true;
      return this.send();
    }
    this.fail(networkError(this.request, error));
  }

  private response(): Response {
    const { status, headers, request } = this;
    return new Response(request.url, { status, headers, request, body: Buffer.concat(this.chunks.splice(0)) });
  }

  /** The download does not wait for an async handler, whose objection counts only if it comes in time. */
  private heed(objection: Awaitable<StopDownload | undefined>): void {
    if (!objection) return;
    void andThen(objection, (stop) => {
      // A part of robots.txt would allow what the whole forbids.
      if (!stop || !this.finish || isRobotsFetch(this.request)) return;
      this.request.meta.downloadStopped = true;
      const response = this.response();
      this.finish(stop.fail ? new StopDownload({ response }) : response);
      this.hangUp();
    });
  }

  private send(): void {
    const detour = this.route && { route: this.route, abandoned: this.dialling!.signal };
    const open = (url: URL): ClientRequest =>
      (this.outgoing = this.connections.open(this.request, url, detour).on('upgrade', (_, socket) => {
        socket.destroy();
        this.fail(
          new DownloadError(this.request, 'the server switched to another protocol (status 101)', { code: 'UPGRADE' }),
        );
      }));
    try {
      this.transfer = this.client(this.request, open, this);
    } catch (error) {
      this.fail(networkError(this.request, toError(error)));
    }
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
