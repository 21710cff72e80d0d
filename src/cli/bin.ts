#!/usr/bin/env node
import { exit } from './terminal/exit.js';
import { main } from './main.js';
import { guardStandardStreams } from '../crawler/process/standard-streams.js';

guardStandardStreams();
await exit(await main(process.argv));
