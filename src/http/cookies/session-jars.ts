// Each session of the pool (SESSION_POOL_SIZE) has a cookie jar that is named after the session's id. An id is
// `<index>-<creation time>`, where the index is the session's place in the pool. The names therefore say which jars
// have been superseded, in any process that sees their cookies.
import type { RequestMeta } from '../meta.js';

const JAR_PREFIX = 'tscrapy-session:';
const SESSION_ID = /^(\d+)-(\d+)$/;

/** Returns the id of the session that was created at this time, in the place `index` of the pool. */
export function formatSessionId(index: number, createdAt: number): string {
  return `${index}-${createdAt}`;
}

/** Returns the parts of a session's id, or `undefined` if `id` is none. */
export function parseSessionId(id: string): { index: number; createdAt: number } | undefined {
  const match = SESSION_ID.exec(id);
  return match ? { index: Number(match[1]), createdAt: Number(match[2]) } : undefined;
}

/** Returns the name of a session's cookie jar. */
export function sessionJarName(id: string): string {
  return JAR_PREFIX + id;
}

/** Returns the session that a jar belongs to, if it belongs to one. */
export function sessionOfJar(name: string): ReturnType<typeof parseSessionId> {
  return name.startsWith(JAR_PREFIX) ? parseSessionId(name.slice(JAR_PREFIX.length)) : undefined;
}

/** Returns the text with which the `cookieKey` of each cookie starts, for all sessions in one place of the pool. */
export function sessionCookiePrefix(index: number): string {
  return `["${JAR_PREFIX}${index}-`;
}

/** Returns the name of the jar that a request uses: its own, or else its session's, or else the default jar's. */
export function jarNameOf({ cookiejar, sessionUsed }: RequestMeta): string {
  return String(cookiejar ?? (sessionUsed === undefined ? '' : sessionJarName(sessionUsed)));
}
