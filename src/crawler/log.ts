import { appendFileSync, closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { pino, type Logger } from 'pino';
import type { Settings } from '../api/settings/settings.js';
import { toError, TscrapyError } from '../base/errors/errors.js';
import { userStack } from '../base/user-stack.js';
import { redactAll } from '../http/url/url.js';
import { inertJson, levelName, toReadable } from './log-text.js';

const PINO_LEVELS: Readonly<Record<string, string>> = { WARNING: 'warn', CRITICAL: 'fatal' };

/** One crawl's logger and where it writes. */
export class Log {
  readonly logger: Logger;
  /** Whether lines are text for people, and not JSON. */
  readonly readable: boolean;
  private telling = false;
  private readonly path: string | null;
  private file: number | undefined;

  /** Takes a line of pino's. */
  readonly write: (line: string) => void;

  /** Every line has the fields of `base`. `onLine` hears the name of its level, and `relay` takes it elsewhere. */
  constructor(settings: Settings, base: object, onLine: (level: string) => void, relay?: (line: string) => void) {
    const level = settings.get('LOG_ENABLED') ? settings.get('LOG_LEVEL') : 'SILENT';
    const format = settings.get('LOG_FORMAT');
    this.path = settings.get('LOG_ENABLED') && !relay ? settings.get('LOG_FILE') : null;
    const terminal = this.path === null && process.stderr.isTTY === true;
    this.readable = format === 'auto' ? terminal : format === 'text';
    const coloured = terminal && process.stderr.hasColors();
    this.write = (line) => {
      if (relay) relay(line);
      // A spider's own messages and errors may hold the URL of a response too.
      else this.put(this.readable ? toReadable(redactAll(line), coloured) : inertJson(redactAll(line)));
      if (this.telling) return;
      this.telling = true;
      onLine(levelName(Number(/\d+/.exec(line)?.[0])));
      this.telling = false;
    };
    const err = (error: unknown): unknown =>
      error instanceof Error ? { type: error.name, message: error.message, stack: userStack(error) } : error;
    this.logger = pino(
      { level: PINO_LEVELS[level] ?? level.toLowerCase(), base, serializers: { err } },
      { write: this.write },
    );
  }

  /** Until this call and after `close`, lines go to stderr. */
  open(): void {
    if (this.path === null) return;
    try {
      mkdirSync(dirname(this.path), { recursive: true });
      this.file = openSync(this.path, 'a');
    } catch (cause) {
      throw new TscrapyError(`Cannot open the LOG_FILE ${this.path}: ${toError(cause).message}.`, { cause });
    }
  }

  close(): void {
    if (this.file !== undefined) closeSync(this.file);
    this.file = undefined;
  }

  private put(text: string): void {
    if (this.file === undefined) return void process.stderr.write(text);
    try {
      appendFileSync(this.file, text);
    } catch (error) {
      this.close();
      this.logger.error(`Cannot write to the LOG_FILE ${this.path}: ${toError(error).message}. The log goes on here.`);
      this.put(text);
    }
  }
}
