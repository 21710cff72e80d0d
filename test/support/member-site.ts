import { Request } from 'tscrapy';
import { range } from './crawling.js';
import { links, reply, site } from './site.js';

export const SIGN_IN = '<h1>Please sign in</h1>';

/** The number of the login whose cookie a request has, if it has one. */
export const loginOf = ({ headers }) => /login=(\d+)/.exec(headers.cookie ?? '')?.[1];

/**
 * A site whose `/login` gives a cookie that is good for `lifetime` pages. `/` links to `count` pages. A request without
 * a good cookie, and any while `isBanning` is set, is answered by `refuse`.
 */
export async function memberSite({ count = 20, lifetime = Infinity, refuse = reply(403), pages = {} } = {}) {
  const uses = [];
  const state = { uses, isBanning: false, served: 0, banAfter: Infinity };
  const members = (page) => (hit, response) => {
    const login = loginOf(hit);
    if (state.served === state.banAfter) Object.assign(state, { isBanning: true, banAfter: Infinity });
    if (state.isBanning || login === undefined || ++uses[login] > lifetime) return refuse(hit, response);
    state.served += 1;
    return page;
  };
  const server = await site({
    '/login': (hit, response) => reply(200, 'in', { 'Set-Cookie': `login=${uses.push(0) - 1}` })(hit, response),
    '/sign-in': SIGN_IN,
    '/': members(links(...range(count).map((number) => `/p/${number}`))),
    '*': members('<h1>Member page</h1>'),
    ...pages,
  });
  const hitsOf = (path) => server.requests.filter((hit) => hit.path === path);
  const spider = {
    startUrls: [`${server.url}/`],
    openSession: (session) => session.download(new Request(`${server.url}/login`)),
  };
  return Object.assign(server, { state, hitsOf, spider });
}

/** The source of a spider for a member site, whose block page has the status 200. */
export const memberSpider = (url, settings = {}) => `import { Request, Spider } from 'tscrapy';
export default class extends Spider {
  name = 'members';
  startUrls = ['${url}/'];
  customSettings = ${JSON.stringify({ SESSION_POOL_SIZE: 3, ...settings })};
  async openSession(session) {
    await session.download(new Request('${url}/login?pid=' + process.pid));
  }
  isBlocked(response) {
    return response.text.includes('Please sign in');
  }
  *parse(response) {
    yield* response.followAll(response.css('a'));
    yield { path: response.address.pathname, title: response.css('h1::text').get() };
  }
}`;
