import http, { type AgentOptions, type ClientRequestArgs } from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import tls, { type ConnectionOptions } from 'node:tls';
import type { ProxyRoute } from './route.js';
import { connectThrough, type ProxyConnectOptions } from './tunnel.js';

/** The options of a proxied request. Node passes them on to the agent's `createConnection`, extra keys included. */
export interface ProxiedOptions extends ClientRequestArgs {
  /** Aborts the connection while it is being set up. */
  abortSignal?: AbortSignal;
}

const MIN_AGENTS_BEFORE_SWEEP = 64;

/**
 * The keep-alive agents for proxied requests. There is one for each proxy and set of credentials, so that no two
 * proxies, and no two users of one proxy, share a connection.
 */
export class ProxyAgents {
  private readonly agents = new Map<string, http.Agent>();
  private sweepThreshold = MIN_AGENTS_BEFORE_SWEEP;

  constructor(
    private readonly options: AgentOptions,
    private readonly connectOptions: ProxyConnectOptions,
  ) {}

  /** Returns the agent for requests through this proxy. `isHttps` refers to the site's URL, and not to the proxy's. */
  agentFor(route: ProxyRoute, isHttps: boolean): http.Agent {
    const key = `${isHttps} ${route.label} ${route.authorization}`;
    let agent = this.agents.get(key);
    if (!agent) {
      if (this.agents.size >= this.sweepThreshold) this.removeIdleAgents();
      agent = this.createAgent(route, isHttps);
      this.agents.set(key, agent);
    }
    return agent;
  }

  close(): void {
    for (const agent of this.agents.values()) agent.destroy();
  }

  private createAgent(route: ProxyRoute, isHttps: boolean): http.Agent {
    const agent = new (isHttps ? https : http).Agent(this.options);
    const connect = async (options: ProxiedOptions): Promise<Socket> => {
      const target = { host: options.host!, port: Number(options.port) };
      // The socket is a tunnel to the site, or leads to the proxy itself if the proxy forwards plain HTTP requests.
      const socket = await connectThrough(route, target, this.connectOptions, options.abortSignal!);
      // The options name the site, so its certificate is checked against the site's name and not the proxy's.
      return isHttps ? tls.connect({ ...(options as ConnectionOptions), socket }) : socket;
    };
    const createConnection = (options: ProxiedOptions, done: (error: unknown, socket?: Duplex) => void): void => {
      connect(options).then((socket) => done(null, socket), done);
    };
    return Object.assign(agent, { createConnection });
  }

  /** Some proxy services take a new user name for each request, so agents without connections must not pile up. */
  private removeIdleAgents(): void {
    for (const [key, { sockets, freeSockets }] of this.agents) {
      if (Object.keys(sockets).length + Object.keys(freeSockets).length === 0) this.agents.delete(key);
    }
    this.sweepThreshold = Math.max(this.agents.size * 2, MIN_AGENTS_BEFORE_SWEEP);
  }
}
