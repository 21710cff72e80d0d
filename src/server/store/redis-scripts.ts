import { readFileSync } from 'node:fs';
import { packageFile } from '../../base/own-file.js';

/**
 * The KEYS of each script in `lua/`, in order and without the job store's prefix. A script makes its change atomically,
 * and its file documents its keys and arguments.
 */
export const SCRIPT_KEYS = {
  'add-job': ['jobs', 'sites', 'marks', 'pending'],
  'replace-job': ['jobs', 'sites', 'pending', 'running', 'finished'],
  'remove-job': ['jobs', 'progress', 'finished'],
  'get-marks': ['marks'],
  'skip-firing': ['marks'],
} as const;

export type JobScriptName = keyof typeof SCRIPT_KEYS;

const sources = new Map<JobScriptName, string>();

/** Returns the Lua source of one of the Redis job store's scripts. Each file is read once. */
export function loadJobScript(name: JobScriptName): string {
  let source = sources.get(name);
  if (source === undefined) {
    source = readFileSync(packageFile(`server/store/lua/${name}.lua`), 'utf8');
    sources.set(name, source);
  }
  return source;
}
