import { createRequire } from 'node:module';
import { packageFile } from './own-file.js';

/** The version of this package. */
export const version: string = (createRequire(packageFile(''))('../package.json') as { version: string }).version;
