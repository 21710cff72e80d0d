#!/usr/bin/env node
// The entry point of the `tscrapy` command.
import { guardStandardStreams } from '../crawler/process/standard-streams.js';
import { main } from './main.js';
import { exit } from './terminal/exit.js';

guardStandardStreams();
const exitCode = await main(process.argv);
await exit(exitCode);
