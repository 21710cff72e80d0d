import { appendFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parse } from 'csv-parse/sync';
import { expect, test } from 'vitest';
import { BIN, launch, start, tscrapy } from '../../support/command.js';
import { jsonLines, range, read, until } from '../../support/crawling.js';
import { allBut, numbersOf, randomFrom, shop, shopProject } from '../../support/shop.js';

const job = ({ url }, ...more) => ['crawl', 'shop', '-a', `startUrls=${url}/0`, '-s', 'JOBDIR=job', ...more];

/** Runs the command until the site has had `pages` more requests and `ms` have passed, and kills it. */
async function killAfter(root, args, server, pages, ms = 0) {
  const enough = server.requests.length + pages;
  const { child, done } = launch(root, args);
  await until(() => server.requests.length >= enough || child.exitCode !== null);
  await sleep(ms);
  child.kill('SIGKILL');
  await done;
}

test('killed at random moments, a job ends with every item once in each format', async () => {
  const server = await shop(1200, 10);
  const root = shopProject();
  const random = randomFrom(1);
  writeFileSync(join(root, 'a.json'), '[{"n":-1}]');
  const args = job(server, '-O', 'a.json', '-O', 'a.jsonl', '-O', 'a.csv');
  for (const round of range(12)) {
    // Some kills fall in the start-up and the recovery.
    if (round % 3 === 2) await killAfter(root, args, server, 0, 300 + random(600));
    else await killAfter(root, args, server, 1 + random(200), random(20));
  }
  const { code, stderr } = await tscrapy(root, ...args);
  expect([code, jsonLines(stderr).filter(({ level }) => level > 40)]).toEqual([0, []]);
  const rows = parse(read(root, 'a.csv'), { columns: true });
  for (const items of [JSON.parse(read(root, 'a.json')), jsonLines(read(root, 'a.jsonl')), rows]) {
    expect(numbersOf(items)).toEqual(range(1200));
    expect(items.filter(({ n, text, ...late }) => text !== 'é,\n"' || (n % 50 === 49 && !late[`late${n}`]))).toEqual(
      [],
    );
  }
  expect(readdirSync(root).filter((name) => name.endsWith('.lock'))).toEqual([]);
}, 180_000);

test("the spider's state misses no page that was committed", async () => {
  const server = await shop(300, 5);
  const root = shopProject('Spider', 'closed() { console.log(this.state.pages); }');
  await killAfter(root, job(server), server, 150);
  const pages = Number((await tscrapy(root, ...job(server))).stdout);
  expect([pages >= 300, pages <= 300 + 16]).toEqual([true, true]);
});

test('a request that kills three runs is set aside alone, and can be queued again', async () => {
  const server = await shop(40);
  const root = shopProject();
  const runs = [];
  while (runs.length < 4) runs.push(await tscrapy(root, ...job(server, '-o', 'a.jsonl', '-a', 'poison=30')));
  expect(runs.map(({ code, signal }) => signal ?? code)).toEqual(['SIGKILL', 'SIGKILL', 'SIGKILL', 4]);
  expect(runs[3].stderr).toContain(`GET ${server.url}/30 is set aside`);
  expect(numbersOf(jsonLines(read(root, 'a.jsonl')))).toEqual(allBut(40, 30));
  await tscrapy(root, ...job(server, '-o', 'a.jsonl', '-s', 'JOBDIR_REQUEUE=true'));
  expect(numbersOf(jsonLines(read(root, 'a.jsonl')))).toEqual(range(40));
});

test('a job that goes on in another file completes the first', async () => {
  const server = await shop(200, 5);
  const root = shopProject();
  await killAfter(root, job(server, '-o', 'a.json'), server, 100);
  await tscrapy(root, ...job(server, '-o', 'b.json'));
  expect(numbersOf(['a.json', 'b.json'].flatMap((name) => JSON.parse(read(root, name))))).toEqual(range(200));
});

test('what someone else added to the file after a kill is kept', async () => {
  const server = await shop(100, 5);
  const root = shopProject();
  await killAfter(root, job(server, '-o', 'a.jsonl'), server, 50);
  appendFileSync(join(root, 'a.jsonl'), '{"n":-1}\n');
  await tscrapy(root, ...job(server, '-o', 'a.jsonl'));
  expect(numbersOf(jsonLines(read(root, 'a.jsonl')))).toEqual([-1, ...range(100)]);
});

test('a file that was edited after a kill is refused, and one that was removed is reported', async () => {
  const server = await shop(100, 5);
  const root = shopProject();
  const args = job(server, '-o', 'a.jsonl');
  writeFileSync(join(root, 'a.jsonl'), '{"before":1}\n');
  await killAfter(root, args, server, 50);
  writeFileSync(join(root, 'a.jsonl'), '{"edited":1}\n');
  expect(await tscrapy(root, ...args)).toMatchObject({ code: 1, stderr: expect.stringContaining('has changed since') });
  expect(read(root, 'a.jsonl')).toBe('{"edited":1}\n');
  rmSync(join(root, 'a.jsonl'));
  expect(await tscrapy(root, ...args)).toMatchObject({ code: 0, stderr: expect.stringContaining('a.jsonl is gone') });
});

test('a second process on a live job is refused, and the first is not disturbed', async () => {
  const server = await shop(300, 5);
  const root = shopProject();
  const args = job(server, '-O', 'a.json');
  const first = launch(root, args);
  await until(() => server.requests.length > 20);
  first.child.kill('SIGSTOP');
  expect(await tscrapy(root, ...args)).toMatchObject({
    code: 1,
    stderr: 'error: The job in job is in use by another crawl. Wait for that one, or stop it.\n',
  });
  first.child.kill('SIGCONT');
  expect([(await first.done).code, numbersOf(JSON.parse(read(root, 'a.json')))]).toEqual([0, range(300)]);
});

test('a disk that fills stops the job, which goes on when there is room', async () => {
  const server = await shop(400);
  const root = shopProject();
  const args = job(server, '-o', 'a.json');
  const limited = await start('sh', ['-c', 'ulimit -f 1500; exec "$@"', 'sh', process.execPath, BIN, ...args], {
    cwd: root,
  }).done;
  expect(limited).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/error: Cannot write to the job in job: its disk is full/),
  });
  expect([(await tscrapy(root, ...args)).code, numbersOf(JSON.parse(read(root, 'a.json')))]).toEqual([0, range(400)]);
});
