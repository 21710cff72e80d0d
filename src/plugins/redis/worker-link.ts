import { afterNextTurn } from '../../base/async/batcher.js';
import { toError } from '../../base/errors/errors.js';
import { uniqueName } from './script-caller.js';
import type { Argument, Connection } from './connection.js';
import type { Attachments, CallFields, Operation, Reply, Wish } from './protocol.js';
import { fromLua } from './scripts.js';

/** Other workers take one that is silent for three times this long to be gone from a finished crawl. */
const SLOWEST_HEARTBEAT_MS = 1000;

/** The worker on whose behalf a link calls. */
export interface LinkOwner {
  fields(): CallFields;
  /** Hears each reply, before the operations that it answers resolve. `wish` is what the call asked for. */
  hear(reply: Reply, number: number, wish: Wish | undefined): void;
  fail(error: Error): void;
}

type Build = (attachments: Attachments) => Operation;

/** The operations of one call. */
class Batch {
  readonly builds: Build[] = [];
  wish: Wish | undefined;
  resolve!: (reply: Reply) => void;
  reject!: (error: Error) => void;
  readonly reply = new Promise<Reply>((resolve, reject) => Object.assign(this, { resolve, reject }));
}

/** One worker's line to the crawl in Redis. It makes one call at a time, which carries all that has gathered. */
export class WorkerLink {
  readonly name = uniqueName();
  private batch: Batch | undefined;
  private calling = false;
  private number = 0;
  private heartbeat: NodeJS.Timeout | undefined;
  private failure: Error | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly keys: readonly string[],
    /** The lease timeout, in milliseconds. */
    private readonly timeout: number,
    private readonly owner: LinkOwner,
  ) {}

  /** Whether the last reply is about to be out of date. */
  get isBusy(): boolean {
    return this.calling || this.batch !== undefined;
  }

  async send<T>(operation: Operation | Build): Promise<T> {
    const { builds, reply } = this.gather();
    const index = builds.push(typeof operation === 'function' ? operation : () => operation) - 1;
    return fromLua((await reply).results)[index] as T;
  }

  /** Sends an operation that nothing need wait for. If it fails, so does the crawl. */
  post(operation: Operation): void {
    this.send(operation).catch((error: Error) => this.owner.fail(error));
  }

  /** Calls as soon as the line is free. */
  ask(wish: Wish): Promise<Reply> {
    const batch = this.gather();
    batch.wish = wish;
    void this.flush();
    return batch.reply;
  }

  /** Makes a call, though there is nothing to say. */
  readonly touch = (): void => {
    if (this.heartbeat) this.gather().reply.catch((error: Error) => this.owner.fail(error));
  };

  /** Every call renews the worker's leases, so the heartbeat sounds only after a silence. */
  startHeartbeat(): void {
    const beat = (): void => (this.isBusy ? undefined : this.touch());
    this.heartbeat = setInterval(beat, Math.min(this.timeout / 4, SLOWEST_HEARTBEAT_MS));
  }

  stopHeartbeat(): void {
    clearInterval(this.heartbeat);
    this.heartbeat = undefined;
  }

  private gather(): Batch {
    if (!this.batch) afterNextTurn(() => void this.flush());
    return (this.batch ??= new Batch());
  }

  private async flush(): Promise<void> {
    const { batch } = this;
    if (this.calling || !batch) return;
    this.batch = undefined;
    this.calling = true;
    try {
      // Whether a failed call took effect is not known, so no later one could be trusted.
      if (this.failure) throw this.failure;
      batch.resolve(await this.call(batch));
    } catch (error) {
      batch.reject((this.failure ??= toError(error)));
    }
    this.calling = false;
    this.heartbeat?.refresh();
    const next = this.batch as Batch | undefined;
    if (next?.wish) void this.flush();
    else if (next) afterNextTurn(() => void this.flush());
  }

  private async call({ builds, wish }: Batch): Promise<Reply> {
    const keys = [...this.keys];
    const values = [] as Argument[];
    const lists = new Set<number>();
    // Lua counts from 1, and the call itself is the first argument.
    const key = (name: string): number => keys.indexOf(name) + 1 || keys.push(name);
    const attachments: Attachments = {
      key,
      list: (name) => {
        lists.add(key(name));
        return key(name);
      },
      value: (value) => values.push(value) + 1,
    };
    const ops = builds.map((build) => build(attachments));
    const worker = this.name;
    const number = ++this.number;
    const { timeout } = this;
    const call = JSON.stringify({ ...this.owner.fields(), ...wish, worker, number, timeout, ops, lists: [...lists] });
    const reply = JSON.parse(String(await this.connection.run('sync', keys, [call, ...values]))) as Reply;
    this.owner.hear(reply, number, wish);
    return reply;
  }
}
