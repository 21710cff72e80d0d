import { printError } from '../../crawler/process/report.js';
import { flushStandardStreams, outputLoss } from '../../crawler/process/standard-streams.js';
import { Exit } from './exit-codes.js';

/**
 * Ends the process once its output is out, since a spider may have left a timer or a connection open.
 * A command that has lost output does not exit with 0.
 */
export async function exit(code: number): Promise<never> {
  await flushStandardStreams();
  const loss = outputLoss();
  // A command that has failed has reported why, which for a feed on stdout is this same loss.
  if (!loss || code === Exit.failed) process.exit(code);
  printError(loss);
  await flushStandardStreams();
  process.exit(code === Exit.ok ? Exit.failed : code);
}
