import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { PathLock } from '../../../src/base/storage/path-lock.js';
import { ROOT, start } from '../../support/command.js';
import { folder, range, read, until } from '../../support/crawling.js';

/** Runs `code` in another process, where it sees `PathLock`, `fs` and `path`. */
function inOtherProcess(path, code) {
  const script = `
    import fs from 'node:fs';
    import { createJiti } from 'jiti';
    const { PathLock } = await createJiti(process.cwd()).import(${JSON.stringify(join(ROOT, 'src/base/storage/path-lock.ts'))});
    const path = ${JSON.stringify(path)};
    ${code}`;
  return start(process.execPath, ['--input-type=module', '-e', script], { cwd: ROOT });
}

test.each([
  ['exclusive', 'exclusive', false],
  ['exclusive', 'shared', false],
  ['shared', 'exclusive', false],
  ['shared', 'shared', true],
])('a lock that is held as %s can be taken as %s: %s', (held, wanted, allowed) => {
  const root = folder();
  const first = PathLock.tryAcquire(join(root, 'a'), held);
  const second = PathLock.tryAcquire(join(root, 'a'), wanted);
  expect(second !== undefined).toBe(allowed);
  first.release();
  expect(readdirSync(root)).toEqual(allowed ? ['.a.lock'] : []);
  second?.release();
  expect(readdirSync(root)).toEqual([]);
});

test('a lock ends with a process that is killed', async () => {
  const path = join(folder(), 'a');
  const hold = "globalThis.lock = PathLock.tryAcquire(path, 'shared'); console.log('held'); setTimeout(() => {}, 6e4);";
  const { child, output, done } = inOtherProcess(path, hold);
  await until(() => output.stdout.includes('held'));
  expect(PathLock.tryAcquire(path, 'exclusive')).toBeUndefined();
  child.kill('SIGKILL');
  await done;
  const lock = PathLock.tryAcquire(path, 'exclusive');
  expect(lock).toBeDefined();
  lock.release();
});

test('owners and turns exclude each other, while the lock file comes and goes', async () => {
  const path = join(folder(), 'counter');
  writeFileSync(path, '0');
  const count = `
    for (let done = 0; done < 300; ) {
      const lock = PathLock.tryAcquire(path, done % 2 ? 'shared' : 'exclusive');
      if (!lock) continue;
      await lock.withWriteLock(() => fs.writeFileSync(path, String(Number(fs.readFileSync(path, 'utf8')) + 1)));
      lock.release();
      done++;
    }`;
  const results = await Promise.all(range(3).map(() => inOtherProcess(path, count).done));
  expect(results.map(({ stderr }) => stderr)).toEqual(['', '', '']);
  expect(read(path)).toBe('900');
});
