// Loaded with --import. As on Windows, a file cannot then be truncated through a handle that was opened for appending.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

const appending = new Set();
const { ftruncateSync } = fs;
const { open } = fs.promises;

function refuse() {
  throw Object.assign(new Error('EPERM: operation not permitted, ftruncate'), { code: 'EPERM' });
}

fs.promises.open = async (path, flags = 'r', mode) => {
  const handle = await open(path, flags, mode);
  const appends = typeof flags === 'string' ? flags.startsWith('a') : (flags & fs.constants.O_APPEND) !== 0;
  appending.delete(handle.fd);
  if (appends) {
    appending.add(handle.fd);
    handle.truncate = async () => refuse();
  }
  return handle;
};
fs.ftruncateSync = (fd, length) => (appending.has(fd) ? refuse() : ftruncateSync(fd, length));
syncBuiltinESMExports();
