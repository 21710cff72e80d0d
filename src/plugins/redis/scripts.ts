import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { packageFile } from '../../base/own-file.js';

/**
 * The files in `lua/` that make up each script. They are joined in this order, so each sees the locals of those before
 * it. The last one is the script's body, and documents its keys, arguments and result.
 */
export const SCRIPT_PARTS = {
  sync: [
    ...['basics', 'filter', 'state', 'audit', 'hosts', 'queue', 'health', 'archive', 'workers', 'ending'],
    ...['commits', 'leasing', 'membership', 'operations', 'sync'],
  ],
  admin: ['basics', 'filter', 'state', 'audit', 'hosts', 'queue', 'archive', 'workers', 'ending', 'admin'],
  inbox: ['basics', 'once', 'inbox'],
  seen: ['basics', 'once', 'filter', 'seen'],
  push: ['basics', 'once', 'push'],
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
 * A list in the JSON of a script. Lua cannot distinguish an empty list from an empty object, and encodes both as `{}`.
 */
export type LuaList<T> = readonly T[] | Record<string, never>;

/** Returns a script's list as an array. A missing list counts as empty. */
export const fromLua = <T>(list: LuaList<T> | undefined): readonly T[] => (Array.isArray(list) ? (list as T[]) : []);
