import { execFileSync } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { withChromium } from '../../support/chromium.js';
import { launch, ROOT, start } from '../../support/command.js';
import { folder, jsonLines, read, until } from '../../support/crawling.js';
import { hasRedis, redisServer } from '../../support/redis.js';
import { hang, inTurn, site } from '../../support/site.js';
import { renderAll, rendered, showing, shown } from './pages.js';

function processes() {
  const lines = execFileSync('ps', ['-eww', '-o', 'pid=,ppid=,pgid=,stat=,args='], { encoding: 'utf8' })
    .trim()
    .split('\n');
  const all = lines.map((line) => line.trim().split(/\s+/));
  return all.flatMap(([pid, parent, group, state, ...args]) =>
    state.startsWith('Z') ? [] : { pid: +pid, parent: +parent, group: +group, args },
  );
}

/** The browser that `owner` started leads a process group, which all its processes are in. */
const browserOf = (owner) =>
  processes().find(({ parent, args }) => parent === owner && args.includes('--remote-debugging-pipe')).pid;
const membersOf = (browser) => processes().filter(({ group }) => group === browser);

function project(files) {
  const root = folder(files);
  mkdirSync(join(root, 'node_modules'));
  symlinkSync(ROOT, join(root, 'node_modules/tscrapy'), 'junction');
  return root;
}

const spider = (url) => `import { Request, Spider } from 'tscrapy';
  export default class extends Spider {
    name = 'app';
    *startRequests() {
      yield new Request('${url}', { meta: { render: { actions: [{ click: '#v' }], screenshot: { type: 'jpeg' } } } });
    }
    *parse(response) {
      yield { value: response.css('#v::text').get(), picture: response.meta.screenshot.toString('hex', 0, 2) };
    }
  }`;

withChromium('the browser', () => {
  test('is replaced when it or a tab crashes, and the page is retried', async () => {
    const browsers = new Set();
    const killing = (isVictim) => () => {
      const browser = browserOf(process.pid);
      browsers.add(browser);
      for (const { pid } of membersOf(browser).filter(isVictim)) process.kill(pid, 'SIGKILL');
    };
    const web = await site({
      '/': showing('return text("/data")'),
      '/data': inTurn(
        killing(({ pid, group }) => pid === group),
        killing(({ args }) => args.includes('--type=renderer')),
        'at last',
      ),
    });
    const { response, stats, status } = await renderAll([rendered(`${web.url}/`)]);
    expect([shown(response), status.errors]).toEqual(['at last', 0]);
    expect(stats).toMatchObject({ 'browser/launch_count': 2, 'retry/reason_count/BROWSER_CRASHED': 2 });
    await until(() => [...browsers].flatMap(membersOf).length === 0);
  });

  test('ends with a crawler that is killed, whose stored request is rendered by the next run', async () => {
    const web = await site({ '/': showing('return text("/data")'), '/data': inTurn(hang, 'resumed') });
    const cwd = project({ 'app.mjs': spider(web.url) });
    const args = ['runspider', 'app.mjs', '-s', 'JOBDIR=job', '-o', 'items.jsonl'];
    // A browser's profile outlives a killed crawler, and so goes with this folder.
    const first = launch(cwd, args, { TMPDIR: folder() });
    await until(() => web.paths().includes('/data'));
    const browser = browserOf(first.child.pid);
    first.child.kill('SIGKILL');
    await until(() => membersOf(browser).length === 0);
    expect(await launch(cwd, args).done).toMatchObject({ code: 0 });
    expect(jsonLines(read(cwd, 'items.jsonl'))).toEqual([{ value: 'resumed', picture: 'ffd8' }]);
  });

  test.skipIf(!hasRedis)('finishes its page at Ctrl-C and then ends, under Redis too', async () => {
    let answer;
    const web = await site({
      '/': showing('return text("/data")'),
      '/data': () => new Promise((done) => (answer = done)),
    });
    const cwd = project({ 'app.mjs': spider(web.url) });
    const redis = await redisServer();
    const crawl = launch(cwd, ['runspider', 'app.mjs', '--redis', redis.url, '-o', 'items.jsonl']);
    await until(() => answer);
    const browser = browserOf(crawl.child.pid);
    crawl.child.kill('SIGINT');
    await until(() => crawl.output.stderr.includes('Got SIGINT'));
    answer('finished');
    expect(await crawl.done).toMatchObject({ code: 130 });
    expect(jsonLines(read(cwd, 'items.jsonl'))).toEqual([{ value: 'finished', picture: 'ffd8' }]);
    await until(() => membersOf(browser).length === 0);
  });

  test('ends with a library crawl that is left, which loads it late and takes no signal', async () => {
    const web = await site({ '/app': showing('return text("/data")'), '/data': hang, '/plain': 'plain' });
    const cwd = project({
      'main.mjs': `import { once } from 'node:events';
        import { createRequire } from 'node:module';
        import { crawl } from 'tscrapy';
        const loaded = () => Object.keys(createRequire(import.meta.url).cache).some((file) => file.includes('playwright-core'));
        let before;
        function* callback(response) {
          before ??= loaded();
          yield response.follow('/app', { meta: { render: { waitFor: '#v' } } });
          yield response.meta.depth === 0 ? response.follow('/plain?2') : { before };
        }
        for await (const item of crawl(['${web.url}/plain'], { callback })) {
          await once(process.stdin.resume(), 'end');
          console.log(item.before, loaded(), ['SIGINT', 'SIGTERM', 'SIGHUP'].flatMap((name) => process.listeners(name)).length);
          break;
        }`,
    });
    const program = start(process.execPath, ['main.mjs'], { cwd });
    await until(() => web.paths().includes('/data'));
    const browser = browserOf(program.child.pid);
    program.child.stdin.end();
    expect(await program.done).toMatchObject({ code: 0, stdout: 'false true 0\n' });
    await until(() => membersOf(browser).length === 0);
  });
});
