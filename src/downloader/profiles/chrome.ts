import type { HeaderValues, Profile } from './profile.js';

const VERSION = 151;
const PAGE_TYPES =
  'text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8,' +
  'application/signed-exchange;v=b3;q=0.7';
const PRIORITIES = { page: 'u=0, i', form: 'u=0, i', fetch: 'u=1, i', image: 'u=2, i' };

const FIRST = 'Host Connection Content-Length Pragma Cache-Control';
const HINTS = 'sec-ch-ua sec-ch-ua-mobile sec-ch-ua-platform';
const NAVIGATION = 'Upgrade-Insecure-Requests Content-Type User-Agent * Origin Accept';
const FETCH_METADATA = 'Sec-Fetch-Site Sec-Fetch-Mode Sec-Fetch-User Sec-Fetch-Dest';
const SCRIPT = 'sec-ch-ua-platform Authorization * User-Agent';
const LAST = 'Referer Accept-Encoding Accept-Language Cookie Range If-None-Match If-Modified-Since Priority';

const orderOf = (...parts: string[]): string[] => [FIRST, ...parts, LAST].join(' ').split(' ');
const ORDERS = {
  navigation: orderOf('Authorization', HINTS, NAVIGATION, FETCH_METADATA),
  // Chrome removes the hints at a redirect, and adds them again for the new origin.
  redirectedNavigation: orderOf('Authorization', NAVIGATION, FETCH_METADATA, HINTS),
  resource: orderOf(SCRIPT, 'sec-ch-ua Content-Type sec-ch-ua-mobile Accept Origin', FETCH_METADATA),
  resourceWithOwnAccept: orderOf(SCRIPT, 'Accept sec-ch-ua Content-Type sec-ch-ua-mobile Origin', FETCH_METADATA),
};

/** Matches the User-Agent of Chrome and of Edge. It captures the system, the version, `Mobile` and Edge's token. */
const CHROME_USER_AGENT =
  /^Mozilla\/5\.0 \((.+)\) AppleWebKit\/537\.36 \(KHTML, like Gecko\) Chrome\/(\d+)\.[\d.]+ (Mobile )?Safari\/537\.36( EdgA?\/[\d.]+)?$/;
const FIRST_VERSION_WITH_PRESENT_HINTS = 105;
/** Each word of a User-Agent with the platform that it means. Android's also has "Linux", so it comes first. */
const PLATFORMS = Object.entries({
  Android: 'Android',
  CrOS: 'Chrome OS',
  Windows: 'Windows',
  Macintosh: 'macOS',
  Linux: 'Linux',
});

// Chrome lists a made-up brand beside the real ones. The major version decides its name, its version and the order.
const MADE_UP_CHARACTERS = ' (:-./);=?_';
const MADE_UP_VERSIONS = [8, 99, 24];
/** Each entry has the positions of the made-up brand, of Chromium and of the product. */
const BRAND_POSITIONS = ['012', '021', '102', '120', '201', '210'];

function brandList(product: string, version: number): string {
  const character = (index: number): string => MADE_UP_CHARACTERS[index % MADE_UP_CHARACTERS.length]!;
  const brands = [
    `"Not${character(version)}A${character(version + 1)}Brand";v="${MADE_UP_VERSIONS[version % MADE_UP_VERSIONS.length]}"`,
    `"Chromium";v="${version}"`,
    `"${product}";v="${version}"`,
  ];
  const positions = BRAND_POSITIONS[version % BRAND_POSITIONS.length]!;
  return brands.map((_, position) => brands[positions.indexOf(String(position))]).join(', ');
}

/** Derives the hints from the User-Agent, so that the two cannot disagree. Other clients send no hints. */
function clientHints(userAgent: string): HeaderValues {
  const [, system = '', version, mobile, edge] = CHROME_USER_AGENT.exec(userAgent) ?? [];
  const platform = PLATFORMS.find(([word]) => system.includes(word))?.[1];
  if (platform === undefined || Number(version) < FIRST_VERSION_WITH_PRESENT_HINTS) return {};
  return {
    'sec-ch-ua': brandList(edge ? 'Microsoft Edge' : 'Google Chrome', Number(version)),
    'sec-ch-ua-mobile': mobile ? '?1' : '?0',
    'sec-ch-ua-platform': `"${platform}"`,
  };
}

/** Google Chrome on Windows. */
export const chrome: Profile = {
  version: VERSION,
  userAgent: `Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/${VERSION}.0.0.0 Safari/537.36`,
  acceptLanguage: 'en-US,en;q=0.9',
  accept: {
    page: PAGE_TYPES,
    form: PAGE_TYPES,
    fetch: '*/*',
    image: 'image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8',
  },
  pseudoHeaderOrder: [':method', ':authority', ':scheme', ':path'],
  clientHints,

  transportHeaders: (kind, isHttp2) => ({
    ...(isHttp2 ? { Priority: PRIORITIES[kind] } : { Connection: 'keep-alive' }),
    ...(kind === 'form' && { 'Cache-Control': 'max-age=0' }),
  }),

  headerOrder({ kind, isRedirected, hasOwnAccept }) {
    if (kind === 'page' || kind === 'form') return isRedirected ? ORDERS.redirectedNavigation : ORDERS.navigation;
    return hasOwnAccept ? ORDERS.resourceWithOwnAccept : ORDERS.resource;
  },
};
