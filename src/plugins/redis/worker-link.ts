import { afterNextTurn, Batcher } from '../../base/async/batcher.js';
import { toError } from '../../base/errors/errors.js';
import type { Argument, RedisConnection } from './connection.js';
import type { Attachments, CallFields, CallRequest, Operation, Reply } from './protocol.js';
import { createUniqueName } from './script-caller.js';
import { fromLua } from './scripts.js';

/**
 * A worker calls at least this often. After three times as long without a call (`MAX_SILENCE_MS` in `lua/workers.lua`),
 * other workers no longer wait for it at the end of a crawl.
 */
const MAX_HEARTBEAT_INTERVAL_MS = 1000;
const HEARTBEATS_PER_LEASE_TIMEOUT = 4;

/** A call that Redis has answered. */
export interface CompletedCall {
  readonly number: number;
  readonly request: CallRequest | undefined;
  readonly reply: Reply;
  readonly previousReply: Reply | undefined;
}

export interface LinkOptions {
  readonly connection: RedisConnection;
  /** The crawl's own keys, with which `KEYS` begins. */
  readonly keys: readonly string[];
  readonly leaseTimeoutMs: number;
  /** Returns the fields for the call that is about to be sent. */
  callFields(): CallFields;
  /** Receives each reply, before the promises of the call's operations resolve. */
  onReply(call: CompletedCall): void;
  /** Receives the error of an operation or a heartbeat that nobody waits for. */
  onError(error: Error): void;
}

/** Makes an operation when its call is sent, so that it can attach keys and values to that call. */
type OperationBuilder = (attachments: Attachments) => Operation;

/**
 * Carries one worker's calls of `lua/sync.lua`. It makes one call at a time, and each call has all the operations that
 * have been added since the last. Every call shows that the worker is alive, so an empty one serves as a heartbeat.
 *
 * "Request" here means a `CallRequest`, by which a call asks for work or leaves the crawl, and never an HTTP request.
 *
 * An operation is one change to the crawl in Redis, such as finishing a request. The script applies a call's operations
 * in order and atomically. A worker that makes no call for `leaseTimeoutMs` is taken for dead. Calls are numbered, so
 * that one that is sent again after a lost reply takes effect only once.
 */
export class WorkerLink {
  /** The worker's name in Redis. */
  readonly name = createUniqueName();
  lastReply: Reply | undefined;
  /** When `lastReply` arrived, as a value of `performance.now()`. */
  lastReplyAt = 0;
  private options!: LinkOptions;
  /** A value of `undefined` causes a call without adding an operation to it. */
  private readonly calls = new Batcher<OperationBuilder | undefined, Reply>((builders) => this.sendCall(builders), {
    schedule: (start) => this.scheduleCall(start),
  });
  /** The request and the number of operations of the call that has not been sent yet. */
  private nextRequest: CallRequest | undefined;
  private nextOperationCount = 0;
  private lastCallNumber = 0;
  private heartbeat: NodeJS.Timeout | undefined;
  private failure: Error | undefined;

  /** Whether a call is waiting or under way, so that `lastReply` is about to be out of date. */
  get isBusy(): boolean {
    return !this.calls.isIdle;
  }

  /** Must be called before anything is sent. */
  open(options: LinkOptions): void {
    this.options = options;
  }

  /** Adds an operation to the next call, and returns the operation's result. */
  async send<T>(operation: Operation | OperationBuilder): Promise<T> {
    const index = this.nextOperationCount;
    this.nextOperationCount += 1;
    const reply = await this.calls.add(typeof operation === 'function' ? operation : () => operation);
    return fromLua(reply.results)[index] as T;
  }

  /** Adds an operation whose result nobody needs. If it fails, the error goes to `onError`. */
  post(operation: Operation): void {
    this.send(operation).catch((error: Error) => this.options.onError(error));
  }

  /** Sends the next call with this request, as soon as no other call is under way. */
  request(request: CallRequest): Promise<Reply> {
    const reply = this.calls.add(undefined);
    this.nextRequest = request;
    this.calls.flush();
    return reply;
  }

  /**
   * Makes a call even if there is no operation, to get a fresh reply. It does nothing unless the heartbeat is running.
   */
  poll(): void {
    if (!this.heartbeat) return;
    this.calls.add(undefined).catch((error: Error) => this.options.onError(error));
  }

  /** Begins to make an empty call whenever there has been no call for a while. */
  startHeartbeat(): void {
    const intervalMs = Math.min(this.options.leaseTimeoutMs / HEARTBEATS_PER_LEASE_TIMEOUT, MAX_HEARTBEAT_INTERVAL_MS);
    this.heartbeat = setInterval(() => {
      if (!this.isBusy) this.poll();
    }, intervalMs);
  }

  stopHeartbeat(): void {
    clearInterval(this.heartbeat);
    this.heartbeat = undefined;
  }

  /** A call with a request is urgent. Any other waits a moment, so that a request for work can still be added to it. */
  private scheduleCall(start: () => void): void {
    if (this.nextRequest) start();
    else afterNextTurn(start);
  }

  private async sendCall(builders: readonly (OperationBuilder | undefined)[]): Promise<Reply> {
    const request = this.nextRequest;
    this.nextRequest = undefined;
    this.nextOperationCount = 0;
    try {
      // Nobody knows whether a failed call took effect, so no later call could be trusted.
      if (this.failure) throw this.failure;
      this.lastCallNumber += 1;
      const { keys, args } = this.encodeCall(builders, request);
      const json = await this.options.connection.run('sync', keys, args);
      const reply = JSON.parse(String(json)) as Reply;
      const previousReply = this.lastReply;
      this.lastReply = reply;
      this.lastReplyAt = performance.now();
      this.options.onReply({ number: this.lastCallNumber, request, reply, previousReply });
      return reply;
    } catch (error) {
      this.failure ??= toError(error);
      throw this.failure;
    } finally {
      this.heartbeat?.refresh();
    }
  }

  /** Returns the script's `KEYS` and `ARGV`. */
  private encodeCall(
    builders: readonly (OperationBuilder | undefined)[],
    request: CallRequest | undefined,
  ): { keys: string[]; args: Argument[] } {
    const keys = [...this.options.keys];
    // The first argument is the call's JSON, which is filled in last.
    const args: Argument[] = [''];
    const listIndexes = new Set<number>();
    // The indexes are Lua's, which count from 1.
    const attachments: Attachments = {
      addKey(name) {
        if (!keys.includes(name)) keys.push(name);
        return keys.indexOf(name) + 1;
      },
      addList(name) {
        const index = attachments.addKey(name);
        listIndexes.add(index);
        return index;
      },
      addValue(value) {
        args.push(value);
        return args.length;
      },
    };
    const ops: Operation[] = [];
    for (const build of builders) {
      if (build) ops.push(build(attachments));
    }
    args[0] = JSON.stringify({
      ...this.options.callFields(),
      ...request,
      worker: this.name,
      number: this.lastCallNumber,
      timeout: this.options.leaseTimeoutMs,
      ops,
      lists: [...listIndexes],
    });
    return { keys, args };
  }
}
