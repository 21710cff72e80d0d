#!/usr/bin/env node
import { main } from './main.js';

process.exitCode = await main(process.argv);
// A spider may have left a timer or a connection open. Once the output is out, that must not keep the command alive.
for (const stream of [process.stdout, process.stderr]) await new Promise((resolve) => stream.write('', resolve));
process.exit();
