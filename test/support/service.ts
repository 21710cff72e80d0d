import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { onTestFinished, vi } from 'vitest';
import { DataFolder } from '../../src/server/jobs/data-folder.js';
import { RedisJobStore } from '../../src/server/store/redis-store.js';
import { SqliteJobStore } from '../../src/server/store/sqlite-store.js';
import { Settings } from '../../src/api/settings/settings.js';
import { launch } from './command.js';
import { folder, range, until } from './crawling.js';
import { links, reply, site } from './site.js';

/** As `until`, but with fewer looks, since each is a request. */
export const eventually = (condition) => vi.waitUntil(condition, { timeout: 40_000, interval: 40 });

/** Starts `tscrapy serve` on a free port. It is killed when the test ends, and its jobs with it. */
export async function serve(cwd, args = [], { env = {}, headers = {} } = {}) {
  const { child, output, done } = launch(cwd, ['serve', '--port', '0', ...args], env);
  const [, port] = await eventually(() => {
    if (child.exitCode !== null) throw new Error(output.stderr);
    return /Serving .* at http:\/\/[^/]+:(\d+)/.exec(output.stderr);
  });
  const url = `http://127.0.0.1:${port}`;

  /** Through node:http, which unlike fetch sends any Host and any path as given. */
  async function call(method, path, body = undefined, more = {}) {
    const form = body instanceof URLSearchParams;
    const type = body === undefined ? {} : { 'Content-Type': `application/${form ? 'x-www-form-urlencoded' : 'json'}` };
    const sent = request(url, { method, path, agent: false, headers: { ...type, ...headers, ...more } });
    sent.end(form || typeof body === 'string' ? String(body) : JSON.stringify(body));
    const [response] = await once(sent, 'response');
    const content = await text(response);
    const isJson = response.headers['content-type']?.startsWith('application/json');
    return { status: response.statusCode, headers: response.headers, body: isJson ? JSON.parse(content) : content };
  }
  const get = async (path) => (await call('GET', path)).body;
  const post = async (path, body = undefined) => (await call('POST', path, body)).body;
  const jobWhen = (id, holds) =>
    eventually(async () => {
      const job = await get(`/api/jobs/${id}`);
      return holds(job) && job;
    });
  return {
    ...{ url, child, output, done, call, get, post, jobWhen },
    async submit(job) {
      const { status, body } = await call('POST', '/api/jobs', job);
      if (status !== 201) throw new Error(body.error);
      return body.id;
    },
    finished: (id) => jobWhen(id, ({ state }) => state === 'finished'),
    kill: () => {
      child.kill('SIGKILL');
      return done;
    },
  };
}

/** What the parts of a service share, on SQLite or, with a URL, on Redis. `logged` gathers its log. */
export async function serviceContext(redisUrl = null, values = {}, path = folder()) {
  const settings = new Settings([{ source: 'the test', values: { SERVER_REDIS_URL: redisUrl, ...values } }]);
  const data = DataFolder.open(path);
  const logged = [];
  const store = await (redisUrl ? RedisJobStore.open(settings, data.id, () => {}) : SqliteJobStore.open(path));
  const close = store.close.bind(store);
  let closing;
  store.close = () => (closing ??= close());
  onTestFinished(store.close);
  const note = (message) => void logged.push(message);
  return { settings, store, folder: data, node: 'test', logged, logger: { info: note, warn: note, error: note } };
}

/** A shop of `count` pages. After the first `open`, its answers wait until `release()`, so a job is caught midway. */
export async function heldShop(count, open) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const pages = await site({
    async '*'({ path }) {
      if (open-- <= 0) await released;
      return links(...[1, 2, 3].map((step) => `/${(Number(path.slice(1)) * 3 + step) % count}`));
    },
  });
  const job = { spider: 'shop', args: { startUrls: `${pages.url}/0` } };
  return Object.assign(pages, { job, release, held: () => until(() => open < 0) });
}

/**
 * A shop of `count` pages, whose page 0 links to all the others.
 * `shop.statusOf(n)`, which a test may replace, returns the status of page `n` or a promise of it.
 */
export async function faultyShop(count, statusOf) {
  const pages = await site({
    async '*'(hit, response) {
      const n = Number(hit.path.slice(1));
      const body =
        n === 0
          ? links(
              ...range(count)
                .slice(1)
                .map((other) => `/${other}`),
            )
          : '';
      reply(await shop.statusOf(n), body)(hit, response);
    },
  });
  const job = { spider: 'shop', args: { startUrls: `${pages.url}/0` }, settings: { RETRY_TIMES: 0 } };
  const shop = Object.assign(pages, { job, statusOf });
  return shop;
}

/** A process that has ended may be left as a zombie where nothing reaps orphans. */
export function isAlive(pid) {
  return /^\s*[^\sZ]/.test(spawnSync('ps', ['-o', 'stat=', '-p', String(pid)], { encoding: 'utf8' }).stdout);
}
