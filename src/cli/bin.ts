#!/usr/bin/env node
// The main module of the `tscrapy` command, which `launcher.ts` loads. It can also be run on its own.
import { guardStandardStreams } from '../crawler/process/standard-streams.js';
import { main } from './main.js';
import { exit } from './terminal/exit.js';

guardStandardStreams();
const exitCode = await main(process.argv);
await exit(exitCode);
