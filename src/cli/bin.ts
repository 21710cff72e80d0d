#!/usr/bin/env node
import { guardStandardStreams } from '../crawler/process/standard-streams.js';
import { main } from './main.js';
import { exit } from './terminal/exit.js';

guardStandardStreams();
await exit(await main(process.argv));
