import { closeSync, existsSync, openSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { BIN, launch, start, tscrapy } from '../support/command.js';
import { folder, jsonLines, read, until } from '../support/crawling.js';
import { faultyShop, serve } from '../support/service.js';

const PAGES = 30;

const noisyProject = () =>
  folder({
    'spiders/shop.mjs': `import { Spider } from 'tscrapy';
      export default class extends Spider {
        name = 'shop';
        *parse(response) {
          console.log('printed', response.url);
          process.stdout.write('written\\n');
          this.logger.warn('logged');
          yield { url: response.url };
          yield* response.followAll(response.css('a'));
        }
      }`,
  });

const healthyShop = () => faultyShop(PAGES, () => 200);
const crawlOf = (shop) => ['crawl', 'shop', '-a', `startUrls=${shop.url}/0`];

/** Starts the command with no reader on these streams. */
function launchClosed(root, args, ...streams) {
  const run = launch(root, args);
  for (const name of streams) run.child[name].destroy();
  return run;
}

/** Runs the command with one stream on a full disk. */
function runOnFullDisk(root, args, stream) {
  const full = openSync('/dev/full', 'w');
  onTestFinished(() => closeSync(full));
  const stdio = stream === 'stdout' ? ['ignore', full, 'pipe'] : ['ignore', 'pipe', full];
  return start(process.execPath, [BIN, ...args], { cwd: root, stdio }).done;
}

describe('when the reader has gone', () => {
  test.for([{ flags: [] }, { flags: ['--workers', '2'] }])('a crawl with $flags ends normally', async ({ flags }) => {
    const root = noisyProject();
    const shop = await healthyShop();
    const { code } = await launchClosed(root, [...crawlOf(shop), '-o', 'out.jsonl', ...flags], 'stdout', 'stderr').done;
    expect(code).toBe(0);
    expect(jsonLines(read(root, 'out.jsonl'))).toHaveLength(PAGES);
  });

  test('a feed on stdout stops the crawl, and a stored crawl still owes its items', async () => {
    const root = noisyProject();
    const shop = await healthyShop();
    const args = [...crawlOf(shop), '-o', '-', '-s', 'JOBDIR=job'];
    expect((await launchClosed(root, args, 'stdout', 'stderr').done).code).toBe(1);
    const { stdout } = await tscrapy(root, ...args);
    expect(stdout.match(/^\{"url"/gm)).toHaveLength(PAGES);
  });

  test('commands that only print end quietly', async () => {
    const root = noisyProject();
    const shop = await faultyShop(PAGES, (n) => (n % 5 === 1 ? 400 : 200));
    await tscrapy(root, ...crawlOf(shop), '-s', 'JOBDIR=job');
    const commands = [
      ['--help'],
      ['settings'],
      ['failed', 'shop', '--json', '-s', 'JOBDIR=job'],
      ['fetch', '--nolog', `${shop.url}/0`],
    ];
    const ended = await Promise.all(commands.map((args) => launchClosed(root, args, 'stdout').done));
    expect(ended).toMatchObject(commands.map(() => ({ code: 0, stderr: '' })));
  });

  test('the shell ends, though its input does not', async () => {
    const { child, done } = launchClosed(noisyProject(), ['shell'], 'stdout');
    child.stdin.write('1 + 1\n'.repeat(1000));
    expect((await done).code).toBe(0);
  });

  test('the service goes on running jobs, and stops when it is told to', async () => {
    const service = await serve(noisyProject(), ['--in-process']);
    const shop = await healthyShop();
    service.child.stdout.destroy();
    service.child.stderr.destroy();
    const job = await service.finished(await service.submit(shop.job));
    expect(job).toMatchObject({ outcome: 'success', items: PAGES, errors: 0 });
    service.child.kill('SIGTERM');
    expect((await service.done).code).toBe(143);
  });
});

describe.runIf(existsSync('/dev/full'))('when the disk is full', () => {
  test('a command that has lost its output says so, and exits with 1', async () => {
    const { code, stderr } = await runOnFullDisk(noisyProject(), ['list'], 'stdout');
    expect(code).toBe(1);
    expect(stderr).toMatch(/^error: Cannot write to stdout, so output is lost: ENOSPC[^\n]*\n$/);
  });

  test.for([
    { stream: 'stderr', flags: [], code: 1 },
    { stream: 'stdout', flags: ['--workers', '2'], code: 3 },
  ])(
    'a crawl with $flags that loses its $stream completes its feed, and exits with $code',
    async ({ stream, flags, code }) => {
      const root = noisyProject();
      const shop = await healthyShop();
      expect((await runOnFullDisk(root, [...crawlOf(shop), '-o', 'out.jsonl', ...flags], stream)).code).toBe(code);
      expect(jsonLines(read(root, 'out.jsonl'))).toHaveLength(PAGES);
    },
  );
});

test.runIf(process.platform === 'linux')(
  'a crawl whose terminal hangs up completes its feed, and exits with 1',
  async () => {
    let hangUp;
    const hungUp = new Promise((resolve) => (hangUp = resolve));
    const root = noisyProject();
    const shop = await faultyShop(PAGES, () => hungUp.then(() => 200));
    const crawl = [process.execPath, BIN, ...crawlOf(shop), '-o', 'out.jsonl'].map((word) => `'${word}'`).join(' ');
    writeFileSync(join(root, 'run.sh'), `${crawl}; echo $? > code.tmp; mv code.tmp code`);
    // In a session of its own the crawl gets no SIGHUP, which would end it.
    const terminal = start('script', ['-qec', 'setsid -w sh run.sh', '/dev/null'], {
      cwd: root,
      env: { TERM: 'xterm' },
    });
    await until(() => shop.requests.length > 0);
    terminal.child.kill('SIGKILL');
    await terminal.done;
    hangUp();
    await until(() => existsSync(join(root, 'code')));
    expect(read(root, 'code')).toBe('1\n');
    expect(jsonLines(read(root, 'out.jsonl'))).toHaveLength(PAGES);
  },
);
