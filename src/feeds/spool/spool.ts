import { createReadStream, createWriteStream } from 'node:fs';
import { mkdir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ignoreMissingFile } from '../../base/storage/missing-file.js';
import { checkFormat } from '../../base/storage/stored-format.js';
import { fromStored, toStored } from '../../base/storage/stored-value.js';
import type { Item } from '../../items/item.js';
import { newRun, timeForName, type Run } from '../feed-uri.js';
import { FileOutput } from '../owned-file.js';
import { readLines } from '../read-lines.js';

const FORMAT = 2;

/** How far a spool has been turned into files. Positions count all bytes that were ever added, trimmed or not. */
export interface SpoolState extends Run {
  /** The next file. */
  readonly batchId: number;
  readonly batchTime: string;
  /** The position of that file's first item. */
  readonly offset: number;
  /** The digests of what may be found in that file's place and be replaced: what was there first, or was made here. */
  readonly known: readonly string[];
  /** The position at which the file of items begins. Format 1 was never trimmed, and lacks this. */
  readonly trimmed: number;
  /** The spider's fields that the feed's name holds, where another worker may have to complete the spool. */
  readonly spiderFields?: Readonly<Record<string, unknown>>;
}

/** Each trim makes a file with a new name, so that saving the state switches from one to the other in one step. */
const itemsFileOf = (folder: string, trimmed: number): string =>
  join(folder, trimmed === 0 ? 'items.jsonl' : `items-${trimmed}.jsonl`);

/** A folder with the items of one feed as JSON lines, and a note of what has been made of them. */
export class Spool {
  private constructor(
    readonly folder: string,
    public state: SpoolState,
    readonly isNew: boolean,
    private file: FileOutput,
  ) {}

  /** The caller must own the folder. */
  static async open(folder: string): Promise<Spool> {
    await mkdir(folder, { recursive: true });
    const saved = await readState(folder);
    const state = saved ?? { ...newRun(), batchId: 1, batchTime: timeForName(), offset: 0, known: [], trimmed: 0 };
    return new Spool(folder, state, saved === undefined, await FileOutput.open(itemsFileOf(folder, state.trimmed)));
  }

  /** An item as a line that keeps the types of its values. */
  static encode(this: void, item: Item): string {
    return `${JSON.stringify(toStored(item, 'item', true))}\n`;
  }

  get itemsFile(): string {
    return this.file.path;
  }

  /** The position of the next item. */
  get end(): number {
    return this.state.trimmed + this.file.position;
  }

  async save(changes: Partial<SpoolState> = {}): Promise<void> {
    const file = join(this.folder, 'state.json');
    const state = { ...this.state, ...changes };
    await writeFile(`${file}.new`, JSON.stringify({ format: FORMAT, ...state }), { flush: true });
    await rename(`${file}.new`, file);
    this.state = state;
  }

  /** Discards all from `position` on. It must be called once before the first `append`. */
  cutAt(position: number): Promise<void> {
    return this.file.restart(position - this.state.trimmed, '');
  }

  append(lines: string): Promise<void> {
    return this.file.write(lines, '');
  }

  sync(): Promise<void> {
    return this.file.sync();
  }

  /** Counts the items from the offset on, up to `most`, and returns where they end. A line that was cut short is none. */
  async measure(most: number): Promise<{ count: number; end: number }> {
    let count = 0;
    let end = this.state.offset;
    for await (const line of this.lines(most)) {
      count += 1;
      end += line.length;
    }
    return { count, end };
  }

  async *items(most: number): AsyncIterable<Item> {
    for await (const line of this.lines(most)) yield fromStored(JSON.parse(String(line))) as Item;
  }

  /** Frees the room of the items before the offset, which are in files by now. */
  async trim(): Promise<void> {
    const { offset, trimmed } = this.state;
    if (offset === trimmed) return;
    const path = itemsFileOf(this.folder, offset);
    const rest = createReadStream(this.itemsFile, { start: offset - trimmed });
    await pipeline(rest, createWriteStream(path, { flush: true }));
    await this.save({ trimmed: offset });
    await this.file.close();
    this.file = await FileOutput.open(path);
    // A kill during an earlier trim may have left one too.
    for (const name of await readdir(this.folder)) {
      if (/^items(?:-\d+)?\.jsonl$/.test(name) && name !== basename(path)) await rm(join(this.folder, name));
    }
  }

  close(): Promise<void> {
    return this.file.close();
  }

  async remove(): Promise<void> {
    await this.close();
    // The items go first: without the state beside them, they would be published again under a new name.
    await rm(this.itemsFile, { force: true });
    await rm(this.folder, { recursive: true, force: true });
  }

  private async *lines(most: number): AsyncIterable<Buffer> {
    let count = 0;
    for await (const line of readLines(this.itemsFile, this.state.offset - this.state.trimmed)) {
      yield line;
      count += 1;
      if (count === most) return;
    }
  }
}

async function readState(folder: string): Promise<SpoolState | undefined> {
  const text = await readFile(join(folder, 'state.json'), 'utf8').catch(ignoreMissingFile);
  if (text === undefined) return undefined;
  const { format, ...state } = JSON.parse(text) as Omit<SpoolState, 'trimmed'> & { format: number };
  checkFormat(format, FORMAT, `its spool ${folder}`);
  return { trimmed: 0, ...state };
}
