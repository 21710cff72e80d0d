import { range } from './crawling.js';
import { links, reply, site } from './site.js';

/** Ways for a site to fail. */
export const FAULTS = {
  503: reply(503),
  429: reply(429),
  403: reply(403),
  reset: (_, response) => void response.socket.resetAndDestroy(),
  silent: () => undefined,
};

/**
 * A site whose front page links to `count` numbered pages. While `fault` is set, it answers everything that way.
 * `onPage` is called for each numbered page that is served, and `refused` lists the requests that met the fault.
 */
export async function flakySite(count, options = {}) {
  const state = { fault: undefined, served: 0, refused: [], onPage: () => {} };
  const unlessDown = (page) => (hit, response) => {
    if (!state.fault) return page(hit, response);
    state.refused.push(hit.path);
    return state.fault(hit, response);
  };
  const server = await site(
    {
      '/': unlessDown(() => links(...range(count).map((n) => `/${n}`))),
      '/robots.txt': unlessDown(reply(404)),
      '*': unlessDown((hit, response) => {
        state.served += 1;
        return state.onPage(hit, response) ?? 'a page';
      }),
    },
    options,
  );
  return Object.assign(state, { url: server.url, server });
}

/** Makes a flaky site fail once it has served so many pages. */
export function failAfter(flaky, pages, fault) {
  flaky.onPage = () => {
    if (flaky.served === pages) flaky.fault = fault;
  };
}

/** The members of a spider that gives `{ n }` for each numbered page of these sites. */
export function numberSpider(...sites) {
  return {
    startUrls: sites.map(({ url }) => `${url}/`),
    parse: (response) => response.followAll(response.css('a'), { callback: 'parsePage' }),
    parsePage: (response) => ({ n: Number(response.address.pathname.slice(1)) }),
  };
}
