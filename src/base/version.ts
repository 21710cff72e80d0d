import { createRequire } from 'node:module';
import { ownFile } from './own-file.js';

/** The version of this package. */
export const version: string = (createRequire(ownFile(''))('../package.json') as { version: string }).version;
