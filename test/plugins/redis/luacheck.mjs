// Runs luacheck on every Lua script as Redis receives it, and exits with 1 if there is a warning.
//
// The scripts of the Redis plug-in are joined from parts, and a script need not use all that a shared part defines.
// So a local counts as unused only if no script that includes its part uses it. There is no other exemption.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createJiti } from 'jiti';

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
const PLUGIN_FOLDER = 'src/plugins/redis/lua';
/** Each file here is a whole script. */
const JOB_STORE_FOLDER = 'src/server/store/lua';
/** luacheck's codes for a local that is never used, and for one that is set but never read. */
const UNUSED_LOCAL = /^\(W2[13]1\)/;

function luaFilesIn(folder) {
  if (!existsSync(join(ROOT, folder))) return [];
  const names = readdirSync(join(ROOT, folder)).filter((name) => name.endsWith('.lua'));
  return names.map((name) => `${folder}/${name}`);
}

/** Checks the script that consists of `files`, and returns its warnings with their positions in those files. */
function checkScript(files) {
  const texts = files.map((file) => readFileSync(join(ROOT, file), 'utf8'));
  const origins = texts.flatMap((text, index) => text.split('\n').map((_, line) => [files[index], line + 1]));
  const args = ['-', '--formatter', 'plain', '--codes', '--no-color'];
  const { error, status, stdout, stderr } = spawnSync('luacheck', args, {
    cwd: ROOT,
    input: texts.join('\n'),
    encoding: 'utf8',
  });
  if (error) throw new Error("Cannot run luacheck. Install Debian's package lua-check.", { cause: error });

  const warnings = Array.from(stdout.matchAll(/^[^:]*:(\d+):(\d+): (.*)$/gm), ([, scriptLine, column, message]) => {
    const [file, line] = origins[scriptLine - 1];
    return { file, message, text: `${file}:${line}:${column}: ${message}` };
  });
  if (status !== 0 && warnings.length === 0) throw new Error(`luacheck failed: ${stdout}${stderr}`);
  return warnings;
}

const { SCRIPT_PARTS } = await createJiti(import.meta.url).import(join(ROOT, 'src/plugins/redis/scripts.ts'));
const scripts = [
  ...Object.values(SCRIPT_PARTS).map((parts) => parts.map((part) => `${PLUGIN_FOLDER}/${part}.lua`)),
  ...luaFilesIn(JOB_STORE_FOLDER).map((file) => [file]),
];
const results = scripts.map((files) => ({ files, warnings: checkScript(files) }));

function isUsedByAnotherScript({ file, message, text }) {
  if (!UNUSED_LOCAL.test(message)) return false;
  return results.some(({ files, warnings }) => files.includes(file) && !warnings.some((other) => other.text === text));
}

const warnings = results.flatMap((result) => result.warnings).filter((warning) => !isUsedByAnotherScript(warning));
const orphans = luaFilesIn(PLUGIN_FOLDER).filter((file) => !scripts.flat().includes(file));
const problems = new Set([...warnings.map(({ text }) => text), ...orphans.map((file) => `${file}: is in no script`)]);
for (const problem of problems) console.error(problem);
console.log(`luacheck: ${problems.size} warnings in ${scripts.length} scripts.`);
process.exitCode = problems.size > 0 ? 1 : 0;
