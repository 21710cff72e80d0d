import { printError } from '../../crawler/process/print-error.js';
import { flushStandardStreams, outputLoss } from '../../crawler/process/standard-streams.js';
import { ExitCode } from './exit-codes.js';

/**
 * Flushes stdout and stderr, and ends the process. The exit is explicit because a spider may have left a timer or a
 * connection open. If some output could not be written, the exit code is never 0.
 */
export async function exit(code: number): Promise<never> {
  await flushStandardStreams();
  // The error of a failed write to stdout or stderr, if there was one.
  const writeError = outputLoss();
  // A command that has failed has already reported why. If its feed went to stdout, it has reported `writeError`
  // itself, which must not be printed twice.
  if (!writeError || code === ExitCode.failed) process.exit(code);
  printError(writeError);
  await flushStandardStreams();
  process.exit(code === ExitCode.ok ? ExitCode.failed : code);
}
