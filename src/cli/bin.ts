#!/usr/bin/env node
import { exit } from './exit.js';
import { main } from './main.js';
import { guardStandardStreams } from './standard-streams.js';

guardStandardStreams();
await exit(await main(process.argv));
