import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';

/** The MD5 of a file, in hex. */
export async function checksumOf(file: string): Promise<string> {
  const md5 = createHash('md5');
  for await (const chunk of createReadStream(file)) md5.update(chunk as Buffer);
  return md5.digest('hex');
}
