#!/usr/bin/env node
import { exit } from './exit.js';
import { main } from './main.js';

process.exitCode = await main(process.argv);
await exit();
