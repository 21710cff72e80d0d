import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { Mutex } from '../../base/async/mutex.js';
import type { Argument, RedisConnection } from './connection.js';
import type { ScriptName } from './scripts.js';

/**
 * Returns a name that no other caller has. It includes the machine and the process, so that an operator can find them.
 */
export function createUniqueName(): string {
  const machine = hostname().replace(/[^\w.-]/g, '');
  return `${machine}-${process.pid}-${randomBytes(4).toString('hex')}`;
}

/**
 * Calls one Lua script so that each call takes effect exactly once, even if it is sent again after a lost reply.
 * It numbers the calls and makes one at a time, and `lua/once.lua` answers a repeated number with the stored reply.
 */
export class ScriptCaller {
  readonly name = createUniqueName();
  /** Where the script keeps the number and reply of the last call. */
  private readonly lastCallKey: string;
  private readonly mutex = new Mutex();
  private lastCallNumber = 0;

  constructor(
    private readonly connection: RedisConnection,
    private readonly script: ScriptName,
    /** The script's keys from `KEYS[2]` on. */
    private readonly keys: readonly [string, ...string[]],
  ) {
    this.lastCallKey = connection.siblingKey(keys[0], `call:${this.name}`);
  }

  /** Runs the script with `args` from `ARGV[2]` on, and returns its reply. */
  call(...args: Argument[]): Promise<unknown> {
    return this.mutex.run(() => {
      this.lastCallNumber += 1;
      return this.connection.run(this.script, [this.lastCallKey, ...this.keys], [this.lastCallNumber, ...args]);
    });
  }

  /** Waits for the calls that are under way, and removes the record of the last one. */
  async close(): Promise<void> {
    await this.mutex.onIdle();
    await this.connection.command((client) => client.del(this.lastCallKey));
  }
}
