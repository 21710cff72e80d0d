import { readdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { BatchFolder } from '../../../src/plugins/exporters/batch-folder.js';
import { folder, read } from '../../support/crawling.js';

test("a batch is its owner's until the owner has gone", () => {
  const root = folder();
  const owner = new BatchFolder(root);
  const other = new BatchFolder(root);
  writeFileSync(owner.newFile(), '1\n');
  expect(other.claim()).toEqual([]);
  owner.close();
  expect(other.claim().map((file) => read(file))).toEqual(['1\n']);
  expect(other.claim()).toEqual([]);
  other.close();
});

test('what killed processes have left is claimed whole, with the oldest first', () => {
  const root = folder({
    '2.host_1_2.jsonl': 'newer\n',
    '1.dead.jsonl': 'whole\n',
    '1.dead.jsonl.tmp': 'part',
    '1.jsonl': 'left\n',
    '.dead.lock': '',
    '.idle.lock': '',
  });
  const batches = new BatchFolder(root);
  const claimed = batches.claim();
  expect(claimed.map((file) => read(file))).toEqual(['left\n', 'whole\n', 'newer\n']);
  for (const file of claimed) batches.release(file, [], []);
  batches.close();
  expect(readdirSync(root)).toEqual(['format']);
});
