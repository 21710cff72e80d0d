import { hash } from 'node:crypto';
import { describeValue, UsageError } from '../../base/errors/errors.js';

/** Scrapyd names a job's log `ID.log`, and a file's name has up to 255 bytes, of which `.log` takes four. */
const MAX_ID_BYTES = 251;
/** Matches an id that can be part of a file's name without any change. */
const PLAIN_ID = /^[a-z\d][\w.-]{0,119}$/i;
/**
 * Separates the readable part of a file's name from the hash. No plain id has this character, so names cannot collide.
 */
const HASH_MARK = '~';

/** Throws unless `id` can be a job's id. It must fit in one segment of a URL's path and in one line of a log. */
export function checkJobId(id: string): void {
  const isSegment = id !== '' && id !== '.' && id !== '..' && !id.includes('/');
  // \p{Cc} matches control characters.
  const isText = id.isWellFormed() && !/\p{Cc}/u.test(id);
  if (isSegment && isText && Buffer.byteLength(id) <= MAX_ID_BYTES) return;
  throw new UsageError(
    `${describeValue(id)} cannot be a job's id. Use up to ${MAX_ID_BYTES} bytes of text with no "/" and no control character, other than "." or "..".`,
  );
}

/** Returns what stands for a job's id in the names of files: the id itself, or else its safe characters and a hash. */
export function fileNameOfId(id: string): string {
  if (PLAIN_ID.test(id) && !id.includes('..')) return id;
  const readable = id.replace(/[^a-z\d]+/gi, '_').slice(0, 48);
  return readable + HASH_MARK + hash('sha256', id).slice(0, 16);
}

/** Whether a name from `fileNameOfId` is the id itself. */
export const isPlainName = (name: string): boolean => !name.includes(HASH_MARK);
