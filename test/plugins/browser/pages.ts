import { Request } from 'tscrapy';
import { download } from '../../support/crawling.js';
import { reply } from '../../support/site.js';

export const QUICK = { BROWSER_QUIET_TIME: 0.2, BROWSER_MAX_PAGES: 2 };

/** A page that runs `code`, the body of an async function, and shows what that returns or throws in `#v`. */
export const showing = (code, before = '') => `<body>${before}<script>
  const text = (...args) => fetch(...args).then((response) => response.text());
  (async () => { ${code} })().catch((error) => error.name).then((value) =>
    document.body.append(Object.assign(document.createElement('p'), { id: 'v', textContent: value })));
</script>`;

export const shown = (response) => response?.css('#v::text').get();

export const script = (code, headers = {}) => reply(200, code, { 'Content-Type': 'text/javascript', ...headers });

/** A request to render `url` until it shows its value. */
export const rendered = (url, meta = {}, options = {}) =>
  new Request(url, { meta: { render: { waitFor: '#v' }, ...meta }, ...options });

/** Downloads requests with one browser. `at` and `failureAt` give what came of the one that began at a path. */
export async function renderAll(requests, settings = {}, members = {}) {
  const result = await download(requests, { ...QUICK, ...settings }, members);
  const began = (path) => (outcome) => new URL(outcome.request?.url ?? outcome.response.request.url).pathname === path;
  return {
    ...result,
    at: (path) => result.responses.find(began(path)),
    failureAt: (path) => result.failures.find(began(path)),
  };
}

/** Downloads each request when the one before it has ended. */
export async function renderInTurn([first, ...rest], settings = {}) {
  const outcomes = [];
  const next = (outcome) => {
    outcomes.push(outcome);
    return rest.splice(0, 1);
  };
  return { ...(await download([first], { ...QUICK, ...settings }, { parse: next, errback: next })), outcomes };
}
