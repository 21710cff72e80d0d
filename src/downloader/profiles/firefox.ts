import type { Profile } from './profile.js';

const VERSION = 144;
const PAGE_TYPES = 'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8';
const PRIORITIES = { page: 'u=0, i', form: 'u=0, i', fetch: 'u=4', image: 'u=4, i' };

const FIRST = 'Host User-Agent Accept Accept-Language Accept-Encoding';
const OWN = '* Range Authorization Content-Type Content-Length Origin';
const FETCH_METADATA = 'Sec-Fetch-Dest Sec-Fetch-Mode Sec-Fetch-Site Sec-Fetch-User';
const LAST = `Cookie Upgrade-Insecure-Requests ${FETCH_METADATA} If-Modified-Since If-None-Match Priority Pragma Cache-Control TE`;

const REFERER_LATE = `${FIRST} ${OWN} Connection Referer ${LAST}`.split(' ');
const REFERER_EARLY = `${FIRST} Referer ${OWN} Connection ${LAST}`.split(' ');

/** Firefox on Windows. */
export const firefox: Profile = {
  version: VERSION,
  userAgent: `Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:${VERSION}.0) Gecko/20100101 Firefox/${VERSION}.0`,
  acceptLanguage: 'en-US,en;q=0.5',
  accept: {
    page: PAGE_TYPES,
    form: PAGE_TYPES,
    fetch: '*/*',
    image: 'image/avif,image/webp,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5',
  },
  pseudoHeaderOrder: [':method', ':path', ':authority', ':scheme'],
  clientHints: () => ({}),

  transportHeaders: (kind, isHttp2) => ({
    Priority: PRIORITIES[kind],
    ...(isHttp2 ? { TE: 'trailers' } : { Connection: 'keep-alive' }),
  }),

  headerOrder: ({ kind, isRedirected }) => (kind === 'fetch' || isRedirected ? REFERER_EARLY : REFERER_LATE),
};
