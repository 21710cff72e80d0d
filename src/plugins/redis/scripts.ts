import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { packageFile } from '../../base/own-file.js';

/** The files in `lua/` that make up each script. Each sees the locals of those before it. */
const PARTS = {
  sync: 'basics filter state audit hosts queue health archive workers commits leasing sync',
  admin: 'basics filter state audit hosts queue archive workers admin',
  inbox: 'basics once inbox',
  seen: 'basics once filter seen',
  push: 'basics once push',
  stats: 'basics once stats',
};

export type ScriptName = keyof typeof PARTS;

const loaded = new Map<ScriptName, { source: string; sha: string }>();

export function script(name: ScriptName): { source: string; sha: string } {
  if (!loaded.has(name)) {
    const files = PARTS[name].split(' ').map((part) => packageFile(`plugins/redis/lua/${part}.lua`));
    const source = files.map((file) => readFileSync(file, 'utf8')).join('\n');
    loaded.set(name, { source, sha: hash('sha1', source) });
  }
  return loaded.get(name)!;
}

/** Lua cannot tell an empty list from an empty object, and encodes it as the latter. */
export type LuaList<T> = readonly T[] | Record<string, never>;

export const fromLua = <T>(list: LuaList<T> | undefined): readonly T[] => (Array.isArray(list) ? (list as T[]) : []);
