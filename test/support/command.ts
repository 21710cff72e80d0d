import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

export const ROOT = join(import.meta.dirname, '../..');
export const BIN = join(ROOT, 'dist/cli/launcher.cjs');

/** Starts a program that is killed when the test ends. `done` gives its exit code and its output. */
export function start(program, args, { env = {}, ...options } = {}) {
  const child = spawn(program, args, { ...options, env: { ...process.env, ...env } });
  const output = { stdout: '', stderr: '' };
  child.stdout?.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr?.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const done = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await done;
  });
  return { child, output, done };
}

/** Starts the built command in `cwd`. */
export const launch = (cwd, args, env = {}) => start(process.execPath, [BIN, ...args], { cwd, env });

export const tscrapy = (cwd, ...args) => launch(cwd, args).done;

/** What a strict tsc says of these files, which see the package as its users do. */
export async function typeCheck(files) {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023'.split(' ');
  const { stdout, stderr } = await start(process.execPath, [
    join(ROOT, 'node_modules/typescript/bin/tsc'),
    ...flags,
    ...files,
  ]).done;
  return stdout + stderr;
}
