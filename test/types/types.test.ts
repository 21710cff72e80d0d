import { join } from 'node:path';
import { expect, test } from 'vitest';
import { typeCheck } from '../support/command.js';

test("a user's program checks against the built types, and its mistakes do not", async () => {
  expect(await typeCheck([join(import.meta.dirname, 'program.ts')])).toBe('');
}, 180_000);
