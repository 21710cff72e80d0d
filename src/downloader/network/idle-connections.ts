import { readFileSync } from 'node:fs';

/** An idle connection is closed after this long. */
export const IDLE_TIMEOUT_MS = 5000;
/** Idle connections may use this share of the files that the process may have open. */
const SHARE_OF_OPEN_FILES = 1 / 4;
/** The limit on open files that is assumed where the system does not tell it. */
const USUAL_OPEN_FILE_LIMIT = 1024;
/** Each TLS connection holds tens of kilobytes, so there is a limit even if files are plentiful. */
const MAX_IDLE_CONNECTIONS = 1000;

/** A socket or an HTTP/2 connection that is kept open for the next request. */
export interface KeptConnection {
  destroy(): unknown;
}

/**
 * The idle connections of all crawls in this process, which share its file descriptors. A set iterates in the order of
 * insertion, so its first member has been idle the longest.
 */
const connections = new Set<KeptConnection>();

/**
 * Limits the number of idle connections, over all hosts, proxies, protocols and crawls. Node's agents limit them only
 * for each host, so a crawl of many hosts would run out of file descriptors. The connection that has been idle the
 * longest is closed first.
 */
export class IdleConnections {
  private readonly maxSize: number;

  /** `concurrency` is the number of downloads that the crawl may run at once. */
  constructor(concurrency: number) {
    const allowedByFiles = Math.floor(openFileLimit() * SHARE_OF_OPEN_FILES);
    this.maxSize = Math.min(allowedByFiles, Math.max(MAX_IDLE_CONNECTIONS, concurrency));
  }

  add(connection: KeptConnection): void {
    connections.add(connection);
    if (connections.size <= this.maxSize) return;
    const [oldest] = connections;
    connections.delete(oldest!);
    oldest!.destroy();
  }

  /** Call this when a connection is used again, or has closed. */
  remove(connection: KeptConnection): void {
    connections.delete(connection);
  }

  closeAll(): void {
    const idle = [...connections];
    connections.clear();
    for (const connection of idle) connection.destroy();
  }
}

function openFileLimit(): number {
  try {
    const softLimit = /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1];
    return softLimit === undefined ? USUAL_OPEN_FILE_LIMIT : Number(softLimit);
  } catch {
    // Only Linux has this file, and a sandbox may hide it.
    return USUAL_OPEN_FILE_LIMIT;
  }
}
