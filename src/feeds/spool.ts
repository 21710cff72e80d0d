import { createReadStream, existsSync } from 'node:fs';
import { mkdir, readFile, rename, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Item } from '../core/components.js';
import { unlessMissing } from '../core/missing-file.js';
import { checkFormat } from '../core/stored-format.js';
import { fromStored } from '../core/stored-value.js';
import { newRun, timeForName, type Run } from './feed-uri.js';

const FORMAT = 1;

/** How far a spool has been turned into files. */
export interface SpoolState extends Run {
  /** The next file. */
  readonly batchId: number;
  readonly batchTime: string;
  /** Where its first item is. */
  readonly offset: number;
  /** The digests of what may be found in that file's place and be replaced: what was there first, or was made here. */
  readonly known: readonly string[];
}

/** A folder with the items of one feed as JSON lines, and a note of what has been made of them. */
export class Spool {
  readonly itemsFile: string;

  private constructor(
    readonly folder: string,
    public state: SpoolState,
    readonly isNew: boolean,
  ) {
    this.itemsFile = join(folder, 'items.jsonl');
  }

  static async open(folder: string): Promise<Spool> {
    await mkdir(folder, { recursive: true });
    const text = await readFile(join(folder, 'state.json'), 'utf8').catch(unlessMissing);
    if (text === undefined)
      return new Spool(folder, { ...newRun(), batchId: 1, batchTime: timeForName(), offset: 0, known: [] }, true);
    const { format, ...state } = JSON.parse(text) as SpoolState & { format: number };
    checkFormat(format, FORMAT, `its spool ${folder}`);
    return new Spool(folder, state, false);
  }

  async save(changes: Partial<SpoolState> = {}): Promise<void> {
    const file = join(this.folder, 'state.json');
    this.state = { ...this.state, ...changes };
    await writeFile(`${file}.new`, JSON.stringify({ format: FORMAT, ...this.state }), { flush: true });
    await rename(`${file}.new`, file);
  }

  /** Takes back a line that a kill has cut short. The store still has its item. */
  async dropTornLine(): Promise<void> {
    if (existsSync(this.itemsFile)) await truncate(this.itemsFile, (await this.measure(Infinity)).end);
  }

  /** Counts the items from the offset on, up to `most`, and gives where they end. */
  async measure(most: number): Promise<{ count: number; end: number }> {
    let [count, end] = [0, this.state.offset];
    for await (const line of this.lines(most)) [count, end] = [count + 1, end + line.length + 1];
    return { count, end };
  }

  async *items(most: number): AsyncIterable<Item> {
    for await (const line of this.lines(most)) yield fromStored(JSON.parse(String(line))) as Item;
  }

  private async *lines(most: number): AsyncIterable<Buffer> {
    let [count, parts] = [0, [] as Buffer[]];
    for await (const chunk of createReadStream(this.itemsFile, { start: this.state.offset }) as AsyncIterable<Buffer>) {
      let start = 0;
      for (let end; (end = chunk.indexOf(0x0a, start)) >= 0; start = end + 1) {
        yield Buffer.concat([...parts, chunk.subarray(start, end)]);
        if (++count === most) return;
        parts = [];
      }
      parts.push(chunk.subarray(start));
    }
  }
}
