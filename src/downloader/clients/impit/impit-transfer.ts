import type { ImpitResponse, RequestInit } from 'impit';
import { errorCode, toError } from '../../../base/errors/errors.js';
import type { Request } from '../../../http/request.js';
import { requestTarget } from '../request-head.js';
import { WireError } from '../response-head.js';
import type { Transfer, TransferListener } from '../transport.js';
import type { ImpitConnection } from './impit-connection.js';
import { explainImpitError, ImpitFailure, isEndOfConnection, isUnreadableByImpit } from './impit-errors.js';
import type { ImpitPool, ImpitTarget } from './impit-pool.js';
import { readHead, type ImpitHead } from './impit-response.js';

/** The errors that a request gets if the connection that it reused had died. */
const DEAD_CONNECTION_CODE = /^(?:ECONNRESET|ECONNABORTED|EPIPE|ETIMEDOUT|BAD_RESPONSE)$/;

const MAX_UNSENT_ATTEMPTS = 3;

/** A request that is ready for impit. */
export interface ImpitCall {
  readonly request: Request;
  readonly target: ImpitTarget;
  readonly options: RequestInit;
  readonly maxHeadSize: number;
}

/**
 * Carries one request through impit. The body is read chunk by chunk, and impit reads and decodes only as much as is
 * asked of it, so neither a slow file nor a decompression bomb fills the memory. If a kept connection turns out to be
 * dead, a GET or a HEAD is sent once more on a new one.
 */
export class ImpitTransfer implements Transfer {
  /** It is `undefined` once the transfer has ended. */
  private connection: ImpitConnection | undefined;
  private head: ImpitHead | undefined;
  private reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  private receivedBytes = 0;
  /** Resolves when the latest call of impit has ended, in whatever way. */
  private whenStopped = Promise.resolve();
  private unsentAttempts = 0;
  /** While the transfer is paused, this promise is pending until `wake` is called. */
  private paused: Promise<void> | undefined;
  private wake: (() => void) | undefined;

  constructor(
    private readonly pool: ImpitPool,
    private readonly call: ImpitCall,
    private readonly listener: TransferListener,
  ) {
    const { meta } = call.request;
    if (meta.needsNewConnection) {
      delete meta.needsNewConnection;
      pool.closeIdle(call.target);
    }
    this.send();
  }

  pause(): void {
    this.paused ??= new Promise((resolve) => {
      this.wake = resolve;
    });
  }

  resume(): void {
    this.paused = undefined;
    this.wake?.();
  }

  destroy(hasTimedOut = false): void {
    const { connection } = this;
    if (!connection) return;
    if (hasTimedOut && connection.isReused && !this.head) this.distrustKeptConnections();
    this.connection = undefined;
    this.pool.discard(connection, this.whenStopped);
    // Cancelling frees impit's buffers. It rejects only with the error of a body that has failed already.
    this.reader?.cancel().catch(() => undefined);
    this.resume();
  }

  private send(): void {
    const connection = this.pool.acquire(this.call.target);
    this.connection = connection;
    this.whenStopped = this.receive(connection).catch((error: unknown) => {
      if (this.connection) this.handleError(connection, toError(error));
    });
  }

  private async receive(connection: ImpitConnection): Promise<void> {
    const { request, options, maxHeadSize } = this.call;
    const { address, method } = request;
    const response: ImpitResponse = await connection.client.impit.fetch(
      address.origin + requestTarget(address),
      options,
    );
    this.reader = response.body.getReader();
    if (!this.connection) {
      await this.reader.cancel();
      return;
    }
    this.head = readHead(response, method, maxHeadSize);
    const { status, headers, bodyLength } = this.head;
    // impit does not tell which protocol the handshake has chosen.
    this.listener.onHead({ status, headers, bodyLength, protocol: null, ipAddress: connection.ipAddress });
    await this.readBody(this.reader);
    if (!this.connection) return;
    // impit takes it for the end of the body if an HTTP/2 server resets the stream without naming an error.
    if (this.receivedBytes < (bodyLength ?? 0)) throw new ImpitFailure('ECONNRESET', 'its body is incomplete');
    this.connection = undefined;
    this.pool.release(this.call.target, connection);
    this.listener.onEnd();
  }

  private async readBody(reader: ReadableStreamDefaultReader<Uint8Array>): Promise<void> {
    while (this.connection) {
      const { value } = await reader.read();
      if (!value || !this.connection) return;
      this.receivedBytes += value.length;
      this.listener.onData(Buffer.from(value.buffer, value.byteOffset, value.length));
      await this.paused;
    }
  }

  private handleError(connection: ImpitConnection, thrown: Error): void {
    const { head } = this;
    // The failure is read first, because closing the connection aborts a socket that is being opened.
    const { failure } = connection;
    this.destroy();
    if (head && !failure && isEndOfConnection(thrown) && this.reportEndOfConnection(head)) return;
    const isExplained = thrown instanceof WireError || thrown instanceof ImpitFailure;
    const error = isExplained ? thrown : (failure ?? explainImpitError(thrown, head?.decodedCoding));
    // A client that is used again may try a socket of its previous connection before it notices that it is closed.
    if (!connection.hasTunnel && errorCode(error) === 'ECONNRESET' && this.unsentAttempts < MAX_UNSENT_ATTEMPTS) {
      this.unsentAttempts += 1;
      this.send();
      return;
    }
    const wasConnectionDead = connection.isReused && !head && DEAD_CONNECTION_CODE.test(errorCode(error) ?? '');
    const { request } = this.call;
    if (wasConnectionDead && (request.method === 'GET' || request.method === 'HEAD')) {
      // With no idle connection left, the request gets a new one, so it is not sent a third time.
      this.pool.closeIdle(this.call.target);
      this.send();
      return;
    }
    // Of repeated Content-Encoding headers impit obeys only the first, and then reports them all as one list.
    const hasSeveralCodings = head?.headers.get('Content-Encoding')?.includes(',') ?? false;
    if (wasConnectionDead) this.distrustKeptConnections();
    else if (isUnreadableByImpit(error) || hasSeveralCodings) request.meta.unreadableByImpit = request.url;
    this.listener.onError(error);
  }

  /** Reports what it means for the body that the server has closed the connection, and returns whether that is known. */
  private reportEndOfConnection({ headers, bodyLength, decodedCoding }: ImpitHead): boolean {
    if (decodedCoding || headers.has('Transfer-Encoding')) return false;
    // A body without a length ends with its connection. Many servers close without TLS's own notice, which impit wants.
    if (bodyLength === undefined) this.listener.onEnd();
    else this.listener.onTruncated(bodyLength - this.receivedBytes);
    return true;
  }

  /** When one kept connection has died, the others to the same endpoint have probably died with it. */
  private distrustKeptConnections(): void {
    this.pool.closeIdle(this.call.target);
    this.call.request.meta.needsNewConnection = true;
  }
}
