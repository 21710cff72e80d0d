// Handles failed writes to stdout and stderr, for each of tscrapy's processes.
//
// Node.js keeps these two streams open after an error, and emits the error again for every later write. Without a
// listener each of those is an uncaught exception, and a handler that logs it to the same stream never ends.
import { closeSync } from 'node:fs';
import { isatty } from 'node:tty';
import { errorCode, TscrapyError } from '../../base/errors/errors.js';

const STREAM_NAMES = ['stdout', 'stderr'] as const;
/** These codes mean that the reader has gone, as `head` does when it has read enough. The second is a socket's. */
const READER_GONE = new Set(['EPIPE', 'ECONNRESET']);

let firstLoss: TscrapyError | undefined;

/** Keeps failed writes from becoming uncaught exceptions. A writer that passes a callback still gets its error. */
export function guardStandardStreams(): void {
  for (const name of STREAM_NAMES) {
    process[name].on('error', (cause: Error) => {
      if (READER_GONE.has(errorCode(cause) ?? '')) return;
      firstLoss ??= new TscrapyError(`Cannot write to ${name}, so output is lost: ${cause.message}.`, { cause });
    });
  }
  releaseHungUpTerminalAtExit();
}

/** At exit Node.js restores the modes of its terminal, and aborts if that has hung up. It skips closed descriptors. */
function releaseHungUpTerminalAtExit(): void {
  const terminals = [0, 1, 2].filter((descriptor) => isatty(descriptor));
  process.on('exit', () => {
    for (const descriptor of terminals) if (!isatty(descriptor)) closeSync(descriptor);
  });
}

/** Returns the first failed write whose reader had not gone, such as one to a full disk or a hung-up terminal. */
export function outputLoss(): TscrapyError | undefined {
  return firstLoss;
}

/** Resolves when everything that was written to stdout and stderr is out, or has failed. */
export async function flushStandardStreams(): Promise<void> {
  for (const name of STREAM_NAMES) {
    const stream = process[name];
    // Even an empty write can fail, so it is made only behind a pending one.
    if (stream.writableLength > 0) await new Promise((resolve) => stream.write('', resolve));
  }
  // The error event of a write comes after its callback.
  await new Promise((resolve) => setImmediate(resolve));
}

/** Writes to stdout at the reader's pace. Returns false if the write has failed, so that the caller can stop. */
export function writeToStdout(text: string): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(text, (error) => resolve(!error)));
}
