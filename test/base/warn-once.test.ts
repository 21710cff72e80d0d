import { expect, test } from 'vitest';
import { WarnOnce } from '../../src/base/warn-once.js';

function recordingWarnOnce(maxKeys?) {
  const logged = [];
  return { logged, warnings: new WarnOnce((message) => logged.push(message), maxKeys) };
}

test('each message is logged once', () => {
  const { logged, warnings } = recordingWarnOnce();
  expect(['a', 'b', 'a'].map((message) => warnings.warn(message))).toEqual([true, true, false]);
  expect(logged).toEqual(['a', 'b']);
});

test('messages with the same key count as one', () => {
  const { logged, warnings } = recordingWarnOnce();
  expect(warnings.hasWarned('slow')).toBe(false);
  warnings.warn('Page 1 is slow.', 'slow');
  warnings.warn('Page 2 is slow.', 'slow');
  expect([logged, warnings.hasWarned('slow')]).toEqual([['Page 1 is slow.'], true]);
});

test('old keys are forgotten, and a key that keeps recurring is not', () => {
  const { logged, warnings } = recordingWarnOnce(2);
  for (const message of ['a', 'b', 'c', 'd', 'e', 'f']) {
    warnings.warn('recurring');
    warnings.warn(message);
  }
  expect(logged.filter((message) => message === 'recurring')).toHaveLength(1);
  expect(warnings.warn('a')).toBe(true);
});
