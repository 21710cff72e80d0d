import { appendFileSync, closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { pino, type Logger } from 'pino';
import type { Settings } from '../api/settings/settings.js';
import { toError, TscrapyError } from '../base/errors/errors.js';
import { userStack } from '../base/user-stack.js';
import { redactAll } from '../http/url/url.js';
import { escapeControlsInJson, formatLogLine, levelName } from './log-text.js';

/** The values of `LOG_LEVEL` that pino knows by another name. */
const PINO_LEVELS: Readonly<Record<string, string>> = { WARNING: 'warn', CRITICAL: 'fatal' };

/** One crawl's pino logger, and its destination: `LOG_FILE` or stderr, as JSON or as text. */
export class Log {
  readonly logger: Logger;
  /** Whether lines are written as text for people, and not as JSON. */
  readonly isText: boolean;
  private readonly usesColours: boolean;
  private readonly path: string | null;
  private fileDescriptor: number | undefined;
  private isInOnLine = false;

  constructor(
    settings: Settings,
    /** Fields to add to every line. */
    fields: object,
    /** Called after each line with the name of its level. Lines that this function logs itself do not call it again. */
    private readonly onLine: (level: string) => void,
    /** Receives the lines instead of the file or stderr, in a worker process whose supervisor writes the log. */
    private readonly relay?: (line: string) => void,
  ) {
    const isEnabled = settings.get('LOG_ENABLED');
    const format = settings.get('LOG_FORMAT');
    this.path = isEnabled && !relay ? settings.get('LOG_FILE') : null;
    const isTerminal = this.path === null && process.stderr.isTTY === true;
    this.isText = format === 'auto' ? isTerminal : format === 'text';
    this.usesColours = isTerminal && process.stderr.hasColors();

    const level = isEnabled ? settings.get('LOG_LEVEL') : 'SILENT';
    this.logger = pino(
      { level: PINO_LEVELS[level] ?? level.toLowerCase(), base: fields, serializers: { err: serializeError } },
      { write: (line) => this.write(line) },
    );
  }

  /** Opens `LOG_FILE`, if there is one. Before this call and after `close`, lines go to stderr. */
  open(): void {
    if (this.path === null) return;
    try {
      mkdirSync(dirname(this.path), { recursive: true });
      this.fileDescriptor = openSync(this.path, 'a');
    } catch (cause) {
      throw new TscrapyError(`Cannot open the LOG_FILE ${this.path}: ${toError(cause).message}.`, { cause });
    }
  }

  close(): void {
    if (this.fileDescriptor !== undefined) closeSync(this.fileDescriptor);
    this.fileDescriptor = undefined;
  }

  /** Writes one line of JSON, as pino produces it. */
  write(line: string): void {
    const { onLine, relay } = this;
    if (relay) relay(line);
    else this.output(this.format(line));

    if (this.isInOnLine) return;
    // pino starts each line with its level, so the first number is read instead of parsing the line.
    const level = Number(/\d+/.exec(line)?.[0]);
    this.isInOnLine = true;
    onLine(levelName(level));
    this.isInOnLine = false;
  }

  private format(line: string): string {
    // Passwords are masked here, since a spider's own messages and errors may contain URLs too.
    const redacted = redactAll(line);
    return this.isText ? formatLogLine(redacted, this.usesColours) : escapeControlsInJson(redacted);
  }

  private output(text: string): void {
    if (this.fileDescriptor === undefined) {
      process.stderr.write(text);
      return;
    }
    try {
      appendFileSync(this.fileDescriptor, text);
    } catch (error) {
      this.close();
      this.logger.error(`Cannot write to the LOG_FILE ${this.path}: ${toError(error).message}. The log goes on here.`);
      this.output(text);
    }
  }
}

/** Keeps only the frames of the user's own code in a logged error's stack. */
function serializeError(error: unknown): unknown {
  return error instanceof Error ? { type: error.name, message: error.message, stack: userStack(error) } : error;
}
