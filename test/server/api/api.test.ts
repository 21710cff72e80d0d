import { symlinkSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CALLER_SETTINGS } from '../../../src/server/api/caller-rules.js';
import { settingsRegistry } from '../../../src/api/settings/registry.js';
import { tscrapy } from '../../support/command.js';
import { folder, jsonLines, range } from '../../support/crawling.js';
import { eventually, heldShop, serve } from '../../support/service.js';
import { numbersOf, setting, shopProject } from '../../support/shop.js';

const form = (...pairs) => new URLSearchParams([['project', 'tscrapy'], ...pairs]);

test("Scrapyd's routes queue, list, cancel and show jobs", async () => {
  const service = await serve(shopProject(), ['--in-process', '--max-jobs', '1']);
  const shop = await heldShop(9, 3);
  const ok = { status: 'ok', node_name: hostname() };
  const schedule = (...pairs) =>
    service.post('/schedule.json', form(['spider', 'shop'], ['startUrls', `${shop.url}/0`], ...pairs));
  expect(await service.get('/listprojects.json')).toEqual({ ...ok, projects: ['tscrapy'] });
  expect(await service.get('/listspiders.json?project=tscrapy')).toEqual({ ...ok, spiders: ['shop'] });
  const settings = [
    ['setting', 'USER_AGENT=a=b'],
    ['setting', 'RETRY_TIMES=0'],
  ];
  expect(await schedule(['jobid', '1'], ...settings)).toEqual({ ...ok, jobid: '1' });
  await shop.held();
  await schedule(['jobid', 'low'], ['httpPass', 'hunter2']);
  await schedule(['jobid', 'high'], ['priority', '2.5']);
  expect(await service.get('/daemonstatus.json')).toEqual({ ...ok, pending: 2, running: 1, finished: 0 });
  const time = expect.stringMatching(/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{6}$/);
  expect(await service.get('/listjobs.json')).toMatchObject({
    pending: [{ id: 'high' }, { id: 'low', project: 'tscrapy', spider: 'shop', args: { httpPass: '***' } }],
    running: [{ id: '1', start_time: time, log_url: '/logs/tscrapy/shop/1.log' }],
  });
  for (const [job, prevstate] of [
    ['low', 'pending'],
    ['high', 'pending'],
    ['low', null],
    ['none', null],
  ])
    expect(await service.post('/cancel.json', form(['job', job]))).toEqual({ ...ok, prevstate });

  shop.release();
  await eventually(async () => (await service.get('/status.json?job=1')).currstate === 'finished');
  const { log_url, items_url, end_time } = (await service.get('/listjobs.json?project=tscrapy')).finished.at(-1);
  expect(end_time).toEqual(time);
  expect(await service.get(log_url)).toContain('Spider "shop" opened');
  expect(numbersOf(jsonLines(await service.get(items_url)))).toEqual(range(9));
  expect(shop.requests[0].headers['user-agent']).toBe('a=b');
  expect(await service.get('/status.json?job=none')).toEqual({ ...ok, currstate: null });

  for (const [path, body, message] of [
    ['schedule', form(), /"spider" is missing/],
    ['schedule', new URLSearchParams({ project: 'other', spider: 'shop' }), /no project "other"/],
    ['schedule', form(['spider', 'shoq']), /Did you mean shop/],
    ['schedule', form(['spider', 'shop'], ['jobid', '1']), /job 1 already/],
    ['schedule', form(['spider', 'shop'], ['priority', 'high']), /priority must be a number/],
    ['schedule', form(['spider', 'shop'], ['setting', 'DOWNLOAD_DELAY']), /NAME=VALUE/],
    ['addversion', form(), /eggs is not supported/],
  ]) {
    expect(await service.call('POST', `/${path}.json`, body)).toMatchObject({
      status: 200,
      body: { status: 'error', node_name: hostname(), message: expect.stringMatching(message) },
    });
  }
  const multipart = new FormData();
  for (const [name, value] of form(['job', '1'])) multipart.append(name, value);
  const reply = await fetch(`${service.url}/cancel.json`, { method: 'POST', body: multipart });
  expect(await reply.json()).toEqual({ ...ok, prevstate: null });
});

test('the API refuses other origins, code, files and mistakes, and is as its document says', async () => {
  const root = shopProject();
  writeFileSync(
    join(root, 'spiders/agency.ts'),
    `import { SiteSpider } from 'tscrapy';
    export default class extends SiteSpider { name = 'agency'; customSettings = { LEDGER: 'agency.db' }; }`,
  );
  symlinkSync('loop.csv', join(root, 'loop.csv'));
  const flags = setting({ SERVER_MAX_BODY_SIZE: 2000, OUTBOX_DIR: 'outbox', SERVER_ALLOWED_SETTINGS: 'RENDER' });
  const service = await serve(root, ['--max-jobs', '0', ...flags]);
  const statusWith = async (headers) => (await service.call('GET', '/api/jobs', undefined, headers)).status;
  for (const headers of [
    { Origin: 'http://elsewhere.example' },
    { Origin: 'http://127.0.0.1:1' },
    { Origin: 'null' },
    { Host: 'elsewhere.example' },
    { Host: '127.0.0.1.elsewhere.example' },
    { 'Sec-Fetch-Site': 'cross-site' },
  ])
    expect([headers, await statusWith(headers)]).toEqual([headers, 403]);
  for (const headers of [{ Origin: service.url }, { Host: 'localhost:6800' }, { Host: '[::1]' }])
    expect(await statusWith(headers)).toBe(200);

  const feed = (path) => ({ settings: { FEEDS: { [path]: { format: 'csv' } } } });
  for (const [job, status, message] of [
    [{ settings: { EXTENSIONS: './x.ts#X' } }, 400, /cannot set EXTENSIONS/],
    [{ settings: { LOG_FILE: 'x' } }, 400, /cannot set LOG_FILE/],
    [{ settings: { DOWNLOAD_DELAY: 'soon' } }, 400, /DOWNLOAD_DELAY .* must be a number/],
    [{ args: { customSettings: '{"EXTENSIONS":["./x.ts"]}' } }, 400, /argument customSettings/],
    [{ args: { middlewares: './x.ts' } }, 400, /argument middlewares/],
    [{ args: { startUrls: `["fi\\tle://${root}/x"]` } }, 400, /names a local file/],
    [{ spider: 'site', args: { urls: '@list.txt' } }, 400, /urls names a local file/],
    [{ spider: 'agency', args: { sitemaps: ['@list.txt'] } }, 400, /sitemaps names a local file/],
    [{ spider: 'agency', args: { startUrls: 'a.example, @list.txt' } }, 400, /startUrls names a local file/],
    [{ spider: 'agency', ...feed('agency.db') }, 400, /service's own files/],
    [feed('outbox/a.jsonl'), 400, /service's own files/],
    [feed('file://host/a.csv'), 400, /path of a feed cannot be used/],
    [feed('loop.csv'), 400, /form a loop/],
    [{ args: { poison: 'many' } }, 400, /poison .* must be a number/],
    [feed('spiders/new.ts'), 400, /not named as a data file/],
    [feed('package.json'), 400, /not named as a data file/],
    [feed('.tscrapy/server/jobs.sqlite'), 400, /service's own files/],
    [{ spider: 'spiders/shop.ts' }, 404, /no spider/],
    [{ id: '../up' }, 400, /cannot be a job's id/],
    [{ prority: 1 }, 400, /Did you mean priority/],
    [{ args: { text: 'x'.repeat(2000) } }, 413, /SERVER_MAX_BODY_SIZE/],
  ]) {
    const reply = await service.call('POST', '/api/jobs', { spider: 'shop', ...job });
    expect([reply.status, reply.body.error]).toEqual([status, expect.stringMatching(message)]);
  }
  for (const [spider, status] of [
    ['none', 404],
    ['x'.repeat(3000), 413],
  ])
    expect((await service.call('POST', '/api/jobs', { spider }, { 'Transfer-Encoding': 'chunked' })).status).toBe(
      status,
    );
  expect((await service.call('POST', '/api/jobs', '{"spider')).body.error).toMatch(/must be a JSON object/);
  expect((await service.get('/api/jobs?state=done')).error).toMatch(/one of pending, running, finished/);
  for (const path of ['/logs/tscrapy/shop/..%2F..%2Ffolder.json', '/api/jobs/..%2F../log', '/dashboard/../service.js'])
    expect((await service.call('GET', path)).status).toBe(404);
  expect((await service.call('GET', '/api/jobs/a/pause')).headers.allow).toBe('POST');
  for (const name of [...settingsRegistry.keys()].filter((other) => !CALLER_SETTINGS.has(other) && other !== 'RENDER'))
    expect((await service.post('/api/jobs', { spider: 'shop', settings: { [name]: 'x' } })).error).toContain(
      `A caller cannot set ${name}.`,
    );
  expect(await service.get('/api/jobs')).toEqual([]);

  await service.submit({ spider: 'site', args: { urls: 'a.example', deny: '@' }, settings: { RENDER: true, OWN: 1 } });
  const id = await service.submit({ spider: 'shop', ...feed(join(folder(), 'out.csv')) });
  const { paths, components } = await service.get('/openapi.json');
  const fieldsOf = (name) => components.schemas[name].required.toSorted();
  for (const [name, path] of [
    ['Job', `/api/jobs/${id}`],
    ['Status', '/api/status'],
    ['Stats', '/api/stats'],
  ])
    expect(Object.keys(await service.get(path)).sort()).toEqual(fieldsOf(name));
  for (const path of Object.keys(paths).filter((other) => paths[other].get))
    expect([path, (await service.call('GET', path.replace('{id}', id))).status]).toEqual([path, 200]);
  for (const [, name] of JSON.stringify([paths, components]).matchAll(/schemas\/(\w+)/g))
    expect(components.schemas).toHaveProperty(name);
});

test('a service that others can reach needs its token, and keeps feeds in the project', async () => {
  const root = shopProject('Spider', "place = '';");
  const outside = folder();
  symlinkSync(outside, join(root, 'link'));
  symlinkSync(join(outside, 'missing.csv'), join(root, 'dangling.csv'));
  expect(await tscrapy(root, 'serve', '--host', '0.0.0.0')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/needs a token/),
  });
  const flags = setting({ SERVER_ALLOWED_HOSTS: 'crawls.example', FEEDS: { 'out/%(place)s.csv': {} } });
  const service = await serve(root, ['--max-jobs', '0', ...flags], {
    env: { TSCRAPY_SERVER_TOKEN: 's3:cret' },
    headers: { Authorization: 'Bearer s3:cret', Host: 'crawls.example' },
  });
  const basic = (pair) => `Basic ${Buffer.from(pair).toString('base64')}`;
  const statusWith = async (Authorization, path) =>
    (await service.call('GET', path, undefined, { Authorization })).status;
  for (const path of ['/', '/metrics', '/api/jobs', '/daemonstatus.json', '/logs/a/b/c.log', '/openapi.json'])
    for (const wrong of ['', 'Bearer s3', basic('me:wrong')]) expect(await statusWith(wrong, path)).toBe(401);
  expect(await statusWith(basic('me:s3:cret'), '/daemonstatus.json')).toBe(200);
  expect(await statusWith('', '/health')).toBe(200);

  const feeds = [
    join(outside, 'a.csv'),
    '../a.csv',
    'link/a.csv',
    'dangling.csv',
    `file://${outside}/a.csv`,
    's3://bucket/a.csv',
  ];
  for (const job of [...feeds.map((path) => ({ settings: { FEEDS: { [path]: {} } } })), { args: { place: '../../a' } }])
    expect((await service.post('/api/jobs', { spider: 'shop', ...job })).error).toMatch(/outside the project/);
  await service.submit({ spider: 'shop', args: { place: 'a' } });
  expect(service.output.stderr).not.toContain('s3:cret');
});

test('no setting that names code, a file or a server is open to callers', () => {
  const risky =
    /MIDDLEWARES|PIPELINES|EXTENSIONS|HANDLERS|LEDGER|INDEX|DIR$|_(?:FILE|URL|URI|STORE|PATH)$|^(?:PRIVATE|PROXY|REDIS|BROWSER|ENDPOINT|ELASTICSEARCH|OUTBOX)_/;
  expect([...CALLER_SETTINGS].filter((name) => risky.test(name) || !settingsRegistry.has(name))).toEqual([]);
});
