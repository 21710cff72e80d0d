import { createReadStream, createWriteStream } from 'node:fs';
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { writeAtomically } from '../../base/storage/atomic-file.js';
import { ignoreMissingFile } from '../../base/storage/missing-file.js';
import { checkFormat } from '../../base/storage/stored-format.js';
import { fromStored, toStored } from '../../base/storage/stored-value.js';
import type { Item } from '../../items/item.js';
import { newRunStamp, timestampForFileName, type RunStamp } from '../feed-uri.js';
import { OwnedFile } from '../owned-file.js';
import { readLines } from '../read-lines.js';

const FORMAT_VERSION = 2;
const STATE_FILE = 'state.json';
/** Matches every name that `itemsFileOf` can return. */
const ITEMS_FILE_NAME = /^items(?:-\d+)?\.jsonl$/;

/**
 * How much of a spool has been published as output files. It is saved as state.json, so its keys are part of the stored
 * format. A position is a byte offset that also counts the bytes that `trim` has removed.
 */
export interface SpoolState extends RunStamp {
  /** The number of the next output file, starting at 1. */
  readonly batchId: number;
  /** The value of `%(batch_time)s` in the name of the next output file. */
  readonly batchTime: string;
  /** The position of the first item that belongs in the next output file. */
  readonly offset: number;
  /**
   * The checksums of the files that the next output file may replace: the one that the crawl found at the target when
   * it began, or one that was published from this spool.
   */
  readonly known: readonly string[];
  /**
   * The position at which the items file begins. Version 1 of state.json lacks this key, which then counts as 0.
   */
  readonly trimmed: number;
  /**
   * The spider's fields that the feed's URI refers to. They are saved if another worker may have to publish the spool.
   */
  readonly spiderFields?: Readonly<Record<string, unknown>>;
}

/**
 * Each trim makes a file with a new name, so that saving the state switches from the old file to the new one
 * atomically.
 */
const itemsFileOf = (folder: string, trimmed: number): string =>
  join(folder, trimmed === 0 ? 'items.jsonl' : `items-${trimmed}.jsonl`);

/**
 * The folder in which a feed's items collect until output files are made from them. It contains the items as JSON
 * lines, and a state.json that records which of them have been published.
 */
export class Spool {
  private constructor(
    readonly folder: string,
    public state: SpoolState,
    /** Whether the folder had no saved state when it was opened. */
    readonly isNew: boolean,
    private file: OwnedFile,
  ) {}

  /** Opens the spool in `folder`, or starts a new one. No other process may be using the folder. */
  static async open(folder: string): Promise<Spool> {
    await mkdir(folder, { recursive: true });
    const savedState = await readState(folder);
    const state = savedState ?? {
      ...newRunStamp(),
      batchId: 1,
      batchTime: timestampForFileName(),
      offset: 0,
      known: [],
      trimmed: 0,
    };
    const file = await OwnedFile.open(itemsFileOf(folder, state.trimmed));
    return new Spool(folder, state, savedState === undefined, file);
  }

  /** Returns an item's line. Unlike plain JSON, the line keeps the types of values such as dates. */
  static encode(this: void, item: Item): string {
    // An item need only be stored as a feed would write it, so an instance of a class is not refused.
    const isLenient = true;
    return `${JSON.stringify(toStored(item, 'item', isLenient))}\n`;
  }

  get itemsFile(): string {
    return this.file.path;
  }

  /** The position at which the next item will be appended. */
  get end(): number {
    return this.state.trimmed + this.file.position;
  }

  /** Applies `changes` to the state, and writes it to the disk atomically. */
  async save(changes: Partial<SpoolState> = {}): Promise<void> {
    const target = join(this.folder, STATE_FILE);
    const state = { ...this.state, ...changes };
    const json = JSON.stringify({ format: FORMAT_VERSION, ...state });
    await writeAtomically({ target, tempPath: `${target}.new` }, (tempPath) => writeFile(tempPath, json));
    this.state = state;
  }

  /** Discards everything from `position` on. It must be called once before the first `append`. */
  truncateAt(position: number): Promise<void> {
    return this.file.truncateAt(position - this.state.trimmed, '');
  }

  append(lines: string): Promise<void> {
    return this.file.write(lines, '');
  }

  /** Flushes the appended items to the disk. */
  sync(): Promise<void> {
    return this.file.sync();
  }

  /**
   * Counts up to `maxItems` items from `state.offset` on, and returns the position after them. A last line that was cut
   * short does not count.
   */
  async countItems(maxItems: number): Promise<{ count: number; end: number }> {
    let count = 0;
    let end = this.state.offset;
    for await (const line of this.unpublishedLines(maxItems)) {
      count += 1;
      end += line.length;
    }
    return { count, end };
  }

  /** Yields up to `maxItems` items from `state.offset` on. */
  async *readItems(maxItems: number): AsyncIterable<Item> {
    for await (const line of this.unpublishedLines(maxItems)) yield fromStored(JSON.parse(String(line))) as Item;
  }

  /** Frees the disk space of the items before `state.offset`, which have been published. */
  async trim(): Promise<void> {
    const { offset, trimmed } = this.state;
    if (offset === trimmed) return;
    const path = itemsFileOf(this.folder, offset);
    const unpublished = createReadStream(this.itemsFile, { start: offset - trimmed });
    await pipeline(unpublished, createWriteStream(path, { flush: true }));
    await this.save({ trimmed: offset });
    await this.file.close();
    this.file = await OwnedFile.open(path);
    // This removes the old items file, and any that a kill during an earlier trim has left behind.
    for (const name of await readdir(this.folder)) {
      if (ITEMS_FILE_NAME.test(name) && name !== basename(path)) await rm(join(this.folder, name));
    }
  }

  close(): Promise<void> {
    return this.file.close();
  }

  /** Closes the spool and deletes its folder. */
  async remove(): Promise<void> {
    await this.close();
    // The items are removed first. If a kill left them without their state, they would be published again under a new
    // name.
    await rm(this.itemsFile, { force: true });
    await rm(this.folder, { recursive: true, force: true });
  }

  private async *unpublishedLines(maxItems: number): AsyncIterable<Buffer> {
    let count = 0;
    for await (const line of readLines(this.itemsFile, this.state.offset - this.state.trimmed)) {
      yield line;
      count += 1;
      if (count === maxItems) return;
    }
  }
}

async function readState(folder: string): Promise<SpoolState | undefined> {
  const text = await readFile(join(folder, STATE_FILE), 'utf8').catch(ignoreMissingFile);
  if (text === undefined) return undefined;
  const { format, ...state } = JSON.parse(text) as Omit<SpoolState, 'trimmed'> & { format: number };
  checkFormat(format, FORMAT_VERSION, `its spool ${folder}`);
  return { trimmed: 0, ...state };
}
