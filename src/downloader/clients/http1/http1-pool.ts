import http, { type ClientRequest, type ClientRequestArgs } from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Request } from '../../../http/request.js';
import { IDLE_TIMEOUT_MS, type IdleConnections } from '../../network/idle-connections.js';
import type { Endpoint } from '../endpoint.js';
import { http1Headers, requestTarget } from '../request-head.js';

/** A repaired head can be a little larger than the one that was received, whose size has been checked already. */
const HEAD_SIZE_ALLOWANCE = 1024;

/** Opens a new connection for a request that finds no idle one. */
export interface SocketSource {
  openSocket(): Promise<Socket>;
}

/** Node passes a request's options on to its agent, extra keys included. */
interface PooledRequestOptions extends ClientRequestArgs {
  readonly connectionKey: string;
  readonly socketSource: SocketSource;
}

/** A keep-alive agent that groups its sockets by endpoint, and leaves the connecting to each request's `SocketSource`. */
class EndpointAgent extends http.Agent {
  constructor(
    /** Node refuses a request whose protocol is not its agent's. */
    readonly protocol: string,
    readonly defaultPort: number,
    private readonly idle: IdleConnections,
  ) {
    super({ keepAlive: true, timeout: IDLE_TIMEOUT_MS });
  }

  override getName(options: PooledRequestOptions): string {
    return options.connectionKey;
  }

  override createConnection(
    { connectionKey, socketSource }: PooledRequestOptions,
    done?: (error: Error | null, socket: Duplex) => void,
  ): undefined {
    socketSource.openSocket().then(
      (socket) => {
        socket.once('close', () => this.idle.remove(socket));
        done!(null, socket);
      },
      (error: Error) => {
        // Node has made a list for the sockets of this endpoint, and would keep it for ever for each dead host.
        if (this.sockets[connectionKey]?.length === 0) Reflect.deleteProperty(this.sockets, connectionKey);
        done!(error, undefined as never);
      },
    );
  }

  override keepSocketAlive(socket: Duplex): boolean {
    // Despite its declared type, this returns false if the server's Keep-Alive header leaves no time for a reuse.
    const isKept = (super.keepSocketAlive(socket) as unknown) !== false;
    if (isKept) this.idle.add(socket);
    return isKept;
  }

  override reuseSocket(socket: Duplex, request: ClientRequest): void {
    this.idle.remove(socket);
    super.reuseSocket(socket, request);
  }
}

/** A crawl's kept-alive HTTP/1.1 connections. Both clients (got and `node:http`) get their request objects here. */
export class Http1Pool {
  private readonly plainAgent: EndpointAgent;
  private readonly tlsAgent: EndpointAgent;

  constructor(
    idle: IdleConnections,
    /** The maximum size of a response's head, in bytes. */
    readonly maxHeadSize: number,
  ) {
    this.plainAgent = new EndpointAgent('http:', 80, idle);
    this.tlsAgent = new EndpointAgent('https:', 443, idle);
  }

  /** Starts a request on an idle connection to its endpoint, or else on a new one. The caller sends the body. */
  open(request: Request, endpoint: Endpoint, socketSource: SocketSource): ClientRequest {
    const { route, usesTls } = endpoint;
    const headers = http1Headers(request);
    let path = requestTarget(request.address);
    // A forwarding proxy receives the request itself, with the absolute URL as its target.
    const forwarder = route?.forwardsRequests ? route : undefined;
    if (forwarder) path = request.address.origin + path;
    if (forwarder?.authorization) headers['Proxy-Authorization'] = forwarder.authorization;
    const { host, port } = forwarder ?? endpoint;
    const options: PooledRequestOptions = {
      agent: this.agentFor(endpoint),
      host,
      port,
      path,
      method: request.method,
      headers,
      maxHeaderSize: this.maxHeadSize + HEAD_SIZE_ALLOWANCE,
      connectionKey: endpoint.key,
      socketSource,
    };
    const outgoing = (usesTls ? https : http).request(options);
    // By default Node drops all headers after the first thousand. The limit on the head's size is enough.
    outgoing.maxHeadersCount = 0;
    return outgoing;
  }

  /** Closes the idle connections to an endpoint, so that its next request opens a new one. */
  closeIdle(endpoint: Endpoint): void {
    const sockets = this.agentFor(endpoint).freeSockets[endpoint.key] ?? [];
    for (const socket of [...sockets]) socket.destroy();
  }

  close(): void {
    this.plainAgent.destroy();
    this.tlsAgent.destroy();
  }

  private agentFor({ usesTls }: Endpoint): EndpointAgent {
    return usesTls ? this.tlsAgent : this.plainAgent;
  }
}
