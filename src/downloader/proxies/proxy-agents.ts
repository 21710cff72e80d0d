import http, { type AgentOptions, type ClientRequestArgs } from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import tls, { type ConnectionOptions } from 'node:tls';
import type { Route } from './route.js';
import { connectThrough, type Dialling } from './tunnel.js';

/** Node hands a request's options on to `createConnection`, this one too. */
export interface ProxiedOptions extends ClientRequestArgs {
  abandoned?: AbortSignal;
}

const SWEEP_FROM = 64;

/** Keeps connections alive through proxies. No two proxies, and no two users of one, share a connection. */
export class ProxyAgents {
  private readonly agents = new Map<string, http.Agent>();
  private sweepAt = SWEEP_FROM;

  constructor(
    private readonly options: AgentOptions,
    private readonly dialling: Dialling,
  ) {}

  agentFor(route: Route, secure: boolean): http.Agent {
    const key = `${secure} ${route.label} ${route.authorization}`;
    let agent = this.agents.get(key);
    if (!agent) {
      if (this.agents.size >= this.sweepAt) this.sweep();
      this.agents.set(key, (agent = this.build(route, secure)));
    }
    return agent;
  }

  close(): void {
    for (const agent of this.agents.values()) agent.destroy();
  }

  private build(route: Route, secure: boolean): http.Agent {
    const agent = new (secure ? https : http).Agent(this.options);
    const connect = async (options: ProxiedOptions): Promise<Socket> => {
      const target = { host: options.host!, port: Number(options.port) };
      const socket = await connectThrough(route, target, this.dialling, options.abandoned!);
      // The options name the site, so its certificate is checked against that name and not the proxy's.
      return secure ? tls.connect({ ...(options as ConnectionOptions), socket }) : socket;
    };
    const createConnection = (options: ProxiedOptions, done: (error: unknown, socket?: Duplex) => void): void =>
      void connect(options).then((socket) => done(null, socket), done);
    return Object.assign(agent, { createConnection });
  }

  /** Some services take a new user name for each request, and each name gets an agent. */
  private sweep(): void {
    for (const [key, { sockets, freeSockets }] of this.agents) {
      if (Object.keys(sockets).length + Object.keys(freeSockets).length === 0) this.agents.delete(key);
    }
    this.sweepAt = Math.max(this.agents.size * 2, SWEEP_FROM);
  }
}
