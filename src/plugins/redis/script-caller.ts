import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Argument, Connection } from './connection.js';
import type { ScriptName } from './scripts.js';

/** A name that no other worker has, and by which an operator can find this one. */
export const uniqueName = (): string =>
  `${hostname().replace(/[^\w.-]/g, '')}-${process.pid}-${randomBytes(4).toString('hex')}`;

/** Numbers its calls of one script and makes one at a time, so that a call that Redis gets twice counts once. */
export class Caller {
  readonly name = uniqueName();
  private readonly lastCall: string;
  private number = 0;
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly connection: Connection,
    private readonly script: ScriptName,
    private readonly keys: readonly [string, ...string[]],
  ) {
    this.lastCall = connection.beside(keys[0], `call:${this.name}`);
  }

  call(...args: Argument[]): Promise<unknown> {
    const send = (): Promise<unknown> =>
      this.connection.run(this.script, [this.lastCall, ...this.keys], [++this.number, ...args]);
    return (this.turn = this.turn.then(send, send));
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.turn]);
    await this.connection.command((client) => client.del(this.lastCall));
  }
}
