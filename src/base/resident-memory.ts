import { errorCode } from './errors/errors.js';

/** Returns the process's resident memory in bytes. A process that has run out of file descriptors gets its peak. */
export function residentBytes(): number {
  try {
    return process.memoryUsage.rss();
  } catch (error) {
    // On Linux, Node opens a file to read the current size. The peak comes from a system call.
    if (errorCode(error) !== 'EMFILE' && errorCode(error) !== 'ENFILE') throw error;
    return process.resourceUsage().maxRSS * 1024;
  }
}
