#!/usr/bin/env node
// The file that the `tscrapy` command runs. It is built as CommonJS, because Node starts its thread pool in order to
// load an ES module, and the pool's size cannot change after that.
import { enlargeThreadPool } from '../crawler/process/thread-pool.js';

/** Node's exit code for a main module that is still waiting when nothing is left that could wake it. */
const UNFINISHED_EXIT_CODE = 13;

enlargeThreadPool();
// The command ends the process itself. If Node runs out of work before that, it would report success.
process.once('beforeExit', () => {
  process.exitCode ??= UNFINISHED_EXIT_CODE;
});
void import('./bin.js');
