import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { Selector } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { tscrapy } from '../../support/command.js';
import { folder, read } from '../../support/crawling.js';
import { redirectTo, reply, site } from '../../support/site.js';

/** A project with one spider, whose first member is on line 4. */
const project = (members, files = {}) =>
  folder({
    'spiders/s.ts': `import { FormRequest, Spider } from 'tscrapy';\nexport default class extends Spider {\n  name = 's';\n${members}\n}`,
    ...files,
  });
const lines = ({ stdout }) =>
  stdout
    .split('\n')
    .filter((line) => /^(?:ok|FAIL)/.test(line))
    .map((line) => line.replace(/\s+/g, ' '));

test('each contract gets a line, and a failure its place, what was expected and what came', async () => {
  const root = project(`/**
     * Reads a page, though @scrapes in prose is no tag.
     * @url data:,a
     * @returns items 3
     * @returns requests 0 0
     * @returns items that are on sale
     * @param response the page
     * @scrapes a, b c
     * @returns_request
     */
    parse(response) { return [{ a: 0, b: null }, { a: '', b: 1, c: 1 }]; }
    /** @url data:,b @scrapes a */
    empty = () => [];
    /** @url data:,c */
    broken() { throw new Error('boom'); }
    /** @returns items */
    helper() {}`);
  const result = await tscrapy(root, 'check', '--junit', 'out/junit.xml');
  expect([result.code, ...lines(result)]).toEqual([
    1,
    'ok s.parse @url data:,a',
    'FAIL s.parse @returns items 3',
    'ok s.parse @returns requests 0 0',
    'FAIL s.parse @scrapes a, b c',
    'FAIL s.parse @returns_request',
    'ok s.empty @url data:,b',
    'FAIL s.empty @scrapes a',
    'FAIL s.broken @url data:,c',
  ]);
  expect(result.stdout).toMatch(/spiders\/s.ts:7\s+expected: at least 3 items\s+got: +2 items/);
  expect(result.stdout).toContain('b is null in 1 of 2 items; c is missing in 1 of 2 items');
  expect(result.stdout).toMatch(/got: +no item\n.*Error: boom\s+at .*s.ts:18/s);
  const junit = new Selector(read(root, 'out/junit.xml'), { type: 'xml' });
  expect([junit.css('testsuite').attrib, junit.css('testcase > failure').length]).toEqual([
    { name: 's', tests: '8', failures: '5' },
    5,
  ]);
});

test('malformed tags and cycles fail, each with its cause, and the rest still run', async () => {
  const cases = {
    '@url data:, @after ok': 'one @url or one @after',
    '@url /relative': 'has no scheme',
    '@scrapes a': 'needs a @url or an @after',
    '@url data:, @returns items 5 2': 'minimum is above its maximum',
    '@url data:, @returns itmes 1': 'write it as @returns items|requests',
    '@url data:, @scrape a': 'Did you mean scrapes?',
    '@url data:, @meta {a: 1}': 'not valid JSON',
    '@after oj': 'Did you mean ok?',
    '@after m9': 'cycle: m8 → m9 → m8',
    '@after m8': 'cycle: m9 → m8 → m9',
  };
  const root = project(
    `${Object.keys(cases)
      .map((tags, n) => `/** ${tags} */ m${n}() {}`)
      .join('\n')}\n/** @url data:, */ ok() {}`,
  );
  const ran = await tscrapy(root, 'check');
  const listed = await tscrapy(root, 'check', '--list');
  for (const problem of Object.values(cases)) expect(ran.stdout).toContain(problem);
  expect([ran.code, ran.stdout]).toEqual([1, expect.stringContaining('11 contracts: 1 passed, 10 failed.')]);
  expect([listed.code, listed.stdout]).toEqual([1, expect.stringContaining('s.ok  @url data:,\n')]);
});

test('no contract at all is a failure', async () => {
  expect(await tscrapy(project('/** @returns the items */ parse() {}'), 'check')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no contract to run'),
  });
});

test('contracts are inherited across files and mixins, in JavaScript too, and an override drops them', async () => {
  const root = folder({
    'lib/base.mjs': `import { Spider } from 'tscrapy';
      const decoy = \`/** @url data:,string */ parse() {}\`;
      export class Other extends Spider { /** @url data:,other */ parse() {} }
      export class Base extends Spider { /** @url data:,base */ parse() {} /** @url data:,old */ old() {} }
      export const mixin = (Parent) => class extends Parent { /** @url data:,mixin */ mixed() {} };`,
    'one.ts': `import { Base, mixin } from './lib/base.mjs';
      export class One extends mixin(Base) { name = 'one'; old(): void {} }
      export class Two extends Base { name = 'two'; }`,
  });
  const { stdout } = await tscrapy(root, 'check', 'one.ts', '--list');
  expect(stdout.trim().split('\n').sort()).toEqual([
    'one.mixed  @url data:,mixin',
    'one.parse  @url data:,base',
    'two.old  @url data:,old',
    'two.parse  @url data:,base',
  ]);
});

test("cb_kwargs, meta and a project's own tags apply, while feeds, pipelines and stores stay off", async () => {
  const { url } = await site({ '/': reply(404, '', { 'X-Shop': '1' }) });
  const config = `import { ContractFail } from 'tscrapy';
    class HasHeader {
      static tag = 'has_header';
      constructor(private name: string) {}
      check(_, { headers }) { if (!headers.has(this.name)) throw new ContractFail('the header ' + this.name, 'none'); }
    }
    class Fatal { openSpider() { process.exit(9); } }
    export default { SPIDER_CONTRACTS: [HasHeader], ITEM_PIPELINES: [Fatal], FEEDS: { 'a.json': {} }, JOBDIR: 'job', MONITORS: { minItems: 9 } };`;
  const root = project(
    `/**
      * @url ${url}/
      * @meta {"handleHttpstatusList": [404],
      *        "note": "a @scrapes }"}
      * @cb_kwargs {"page": 2}
      * @scrapes page, note
      * @has_header X-Shop
      * @has_header X-Other
      */
     parse({ meta }, { page }) { return { page, note: meta.note }; }`,
    { 'tscrapy.config.ts': config },
  );
  expect(lines(await tscrapy(root, 'check', 's')).map((line) => line.split(' ')[0])).toEqual([
    'ok',
    'ok',
    'ok',
    'FAIL',
  ]);
  expect(readdirSync(root).sort()).toEqual(['spiders', 'tscrapy.config.ts']);
});

test('a request that fails or is dropped fails its contract and those after it, and no other', async () => {
  const { url } = await site({ '/robots.txt': 'User-agent: *\nDisallow: /private', '/': '' });
  const root = project(`/** @url ${url}/gone */ a() {}
    /** @after a */ b() {}
    /** @url ${url}/private */ c() {}
    /** @url ${url}/ */ d() {}
    /** @after d */ e() {}`);
  const { stdout } = await tscrapy(root, 'check');
  expect(stdout).toMatch(
    /HTTP status 404.*none, since a failed.*was dropped \(robots\).*ok +s\.d.*a request from d\s+got: +no request/s,
  );
});

describe('a login', () => {
  const SECRETS = ['hunter2!', 'sess10n-value', 'k3y-in-query', btoa('ann:basic-secret')];
  async function club() {
    const profile = ({ headers }) =>
      gzipSync(
        headers.cookie
          ? `<h1>ann</h1><!-- ${headers.cookie} ${headers.authorization} -->`
          : '<form method=post action=/login><input name=password></form>',
      );
    const server = await site({
      '/me': (hit, response) => reply(200, profile(hit), { 'Content-Encoding': 'gzip' })(hit, response),
      '/login': redirectTo('/me?api_key=k3y-in-query', 303, { 'Set-Cookie': 'id=sess10n-value' }),
    });
    const root = project(`password = ''; httpUser = 'ann'; httpPass = 'basic-secret'; httpAuthDomain = '127.0.0.1';
      /** @url ${server.url}/me?api_key=k3y-in-query @returns requests 2 2 */
      *parse(response) {
        yield response.follow('/other');
        yield FormRequest.fromResponse(response, { formData: { password: this.password }, callback: this.profile, cbKwargs: { from: 'form' } });
      }
      /** @after parse @scrapes user, from */
      profile(response, { from }) { return { user: response.css('h1::text').get(), from }; }`);
    return { server, root };
  }

  test('reaches the callback that comes after it, cookies and all', async () => {
    const { server, root } = await club();
    expect((await tscrapy(root, 'check')).code).toBe(0);
    expect([server.requests[1].headers.referer, server.paths()]).toEqual([
      expect.stringContaining('/me'),
      expect.not.arrayContaining(['/other']),
    ]);
  });

  test('is recorded with no cookie or credential, and replays with no network and no password', async () => {
    const { server, root } = await club();
    expect((await tscrapy(root, 'check', '--offline')).stdout).toContain('has no fixture for it');
    expect((await tscrapy(root, 'check', '--record', '-a', 'password=hunter2!')).code).toBe(0);
    const fixtures = join(root, 'fixtures/s');
    const all = readdirSync(fixtures)
      .map((name) => name + read(fixtures, name))
      .join();
    expect([...SECRETS, 'set-cookie'].filter((secret) => all.toLowerCase().includes(secret.toLowerCase()))).toEqual([]);
    const { connections } = server;
    expect([(await tscrapy(root, 'check', '--offline')).code, server.connections]).toEqual([0, connections]);
  });
});

test('secrets leave fixtures in every form of page and of escape, and ordinary data stays', async () => {
  const body = `<script>s={"accessToken":"LEAK+one/1="}</script><a href="/x?t=LEAK%2Bone%2F1%3D&access_token=LEAKtwo">
    <input name="csrf_token" type="hidden" value="LEAKthree"><jwt>LEAKfour</jwt> LEAK&amp;five {"key":"PROJ-101"} default`;
  const headers = {
    'X-Auth': 'LEAKsix',
    'X-Next-Page-Token': 'page-two',
    'Set-Cookie': ['theme=default', 'a=LEAK&five', 'sid=LEAKpath'],
  };
  const { url } = await site({ '*': reply(200, body, headers) });
  const root =
    project(`/** @url ${url}/LEAKpath @scrapes next */ a({ headers }) { return { next: headers.get('X-Next-Page-Token') }; }
    /** @url ${url}/b @scrapes cookie */ b({ headers }) { return { cookie: headers.get('Set-Cookie') }; }`);
  const { code, stderr } = await tscrapy(root, 'check', '--record');
  expect([code, stderr.match(/FAIL.*/g)]).toEqual([0, ['FAIL  s.b  @scrapes cookie']]);
  const all = readdirSync(`${root}/fixtures/s`)
    .map((name) => name + read(root, 'fixtures/s', name))
    .join();
  expect([all.match(/leak\S*/gi), all]).toEqual([null, expect.stringContaining('{"key":"PROJ-101"} default')]);
});

test('a recording replaces the last one, unless a request has failed', async () => {
  const pages = { '/a': '', '/b': '' };
  const { url } = await site(pages);
  const root = project(`/** @url ${url}/a */ a() {}\n/** @url ${url}/b */ b() {}`, {
    'fixtures/s/stale.response': '{}',
  });
  await tscrapy(root, 'check', '--record');
  expect(existsSync(join(root, 'fixtures/s/stale.response'))).toBe(false);
  pages['/b'] = reply(503);
  expect((await tscrapy(root, 'check', '--record', '-s', 'RETRY_TIMES=0')).code).toBe(1);
  expect((await tscrapy(root, 'check', '--offline')).code).toBe(0);
});
