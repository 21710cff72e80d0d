import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { packageFile } from '../../base/own-file.js';

/**
 * The files in `lua/` that make up each script. They are joined in this order, so each sees the locals of those before
 * it. The last one is the script's body, and documents its keys, arguments and result. Each file opens with a
 * description of its own part.
 */
export const SCRIPT_PARTS = {
  /** One call of a worker: applies its changes, hands it new work, and serves as its heartbeat. */
  sync: [
    // The first row has the shared parts, and the second the parts that only this script uses.
    ...['basics', 'filter', 'state', 'audit', 'hosts', 'queue', 'health', 'archive', 'workers', 'ending'],
    ...['pages', 'commits', 'sessions', 'leasing', 'membership', 'operations', 'sync'],
  ],
  /** Inspects or changes a crawl for the command line. */
  admin: ['basics', 'filter', 'state', 'audit', 'hosts', 'queue', 'archive', 'workers', 'ending', 'admin'],
  /** Reads and writes a key with messages, such as start URLs, so that a kill loses none. */
  inbox: ['basics', 'once', 'inbox'],
  /** The duplicate filter of a crawl whose queue is not in Redis. */
  seen: ['basics', 'once', 'filter', 'seen'],
  /** Appends items to a list for `RedisPipeline`. */
  push: ['basics', 'once', 'push'],
  /** Merges one worker's stats into the totals. */
  stats: ['basics', 'once', 'stats'],
};

export type ScriptName = keyof typeof SCRIPT_PARTS;

/** A Lua script, and the SHA-1 by which `EVALSHA` names it. */
interface Script {
  readonly source: string;
  readonly sha: string;
}

const loadedScripts = new Map<ScriptName, Script>();

/** Returns a script as Redis receives it. Its files are read only once. */
export function loadScript(name: ScriptName): Script {
  let script = loadedScripts.get(name);
  if (!script) {
    const files = SCRIPT_PARTS[name].map((part) => packageFile(`plugins/redis/lua/${part}.lua`));
    const source = files.map((file) => readFileSync(file, 'utf8')).join('\n');
    script = { source, sha: hash('sha1', source) };
    loadedScripts.set(name, script);
  }
  return script;
}

/**
 * A list in the JSON that a script returns. Lua cannot distinguish an empty list from an empty object, and encodes both
 * as `{}`.
 */
export type LuaList<T> = readonly T[] | Record<string, never>;

/** Returns a `LuaList` as an array, which is empty for `{}` and for a missing list. */
export const fromLua = <T>(list: LuaList<T> | undefined): readonly T[] => (Array.isArray(list) ? (list as T[]) : []);
