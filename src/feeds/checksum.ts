import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';

/** Returns the MD5 checksum of the file at `path`, in hex. */
export async function md5OfFile(path: string): Promise<string> {
  const md5 = createHash('md5');
  for await (const chunk of createReadStream(path)) md5.update(chunk as Buffer);
  return md5.digest('hex');
}
