import { mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { flushAndRename, writeAtomically, writeAtomicallySync } from '../../../src/base/storage/atomic-file.js';
import { folder, read } from '../../support/crawling.js';

function existingFile() {
  const root = folder({ 'a.txt': 'old' });
  return { root, target: join(root, 'a.txt'), tempPath: join(root, 'a.tmp') };
}

describe.each([
  ['writeAtomically', (file, write) => writeAtomically(file, async (path) => write(path))],
  ['writeAtomicallySync', async (file, write) => writeAtomicallySync(file, write)],
])('%s', (_name, replace) => {
  test('keeps the old content until the new is complete', async () => {
    const file = existingFile();
    await replace(file, (path) => {
      writeFileSync(path, 'new');
      expect(read(file.target)).toBe('old');
    });
    expect([read(file.target), readdirSync(file.root)]).toEqual(['new', ['a.txt']]);
  });

  test('keeps the old file and removes the temporary one if the write fails', async () => {
    const file = existingFile();
    const written = replace(file, (path) => {
      writeFileSync(path, 'half');
      throw new Error('disk full');
    });
    await expect(written).rejects.toThrow('disk full');
    expect([read(file.target), readdirSync(file.root)]).toEqual(['old', ['a.txt']]);
  });

  test('removes the temporary file if the rename fails', async () => {
    const file = existingFile();
    const target = join(file.root, 'missing', 'a.txt');
    await expect(replace({ ...file, target }, (path) => writeFileSync(path, 'new'))).rejects.toThrow('ENOENT');
    expect(readdirSync(file.root)).toEqual(['a.txt']);
  });

  test('reports the error of the write even if the clean-up fails too', async () => {
    const written = replace(existingFile(), (path) => {
      mkdirSync(path);
      throw new Error('disk full');
    });
    await expect(written).rejects.toThrow('disk full');
  });

  test.skipIf(process.platform === 'win32')('sets the exact mode, even a read-only one', async () => {
    const file = existingFile();
    await replace({ ...file, mode: 0o446 }, (path) => writeFileSync(path, 'new'));
    expect(statSync(file.target).mode & 0o777).toBe(0o446);
  });
});

test('flushAndRename moves a complete file over the target', async () => {
  const file = existingFile();
  writeFileSync(file.tempPath, 'new');
  await flushAndRename(file);
  expect([read(file.target), readdirSync(file.root)]).toEqual(['new', ['a.txt']]);
});
