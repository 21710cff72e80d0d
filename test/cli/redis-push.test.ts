import { expect, test } from 'vitest';
import { launch } from '../support/command.js';
import { folder } from '../support/crawling.js';
import { hasRedis, redisServer } from '../support/redis.js';

/** Pushes `input` from standard input, and returns how the command ended and what Redis then holds. */
async function push(input, ...flags) {
  const redis = await redisServer();
  const { child, done } = launch(folder(), ['redis', 'push', 'shop', '--redis', redis.url, '--file', '-', ...flags]);
  child.stdin.end(input);
  const { code, stderr } = await done;
  return { code, stderr, pushed: await redis.client.lrange('shop:start_urls', 0, -1) };
}

test.runIf(hasRedis)('push takes the URLs of a table, and names what it skips', async () => {
  expect(await push('Our sites\r\nurl,name\r\nhttp://a.test/#x,Parks\r\n"http://b.test/1,2",Maps\r\n')).toEqual({
    code: 0,
    stderr: 'warning: Skipped line 1 of standard input, "Our sites", as a title.\n',
    pushed: ['http://a.test/#x', 'http://b.test/1,2'],
  });
});

test.runIf(hasRedis)('push removes the comment after a URL, and leaves JSON whole', async () => {
  const json = '{"url":"http://c.test/","meta":{"note":"a, b # c"}}';
  expect((await push(`${json}\nhttp://a.test/a # parks\n${json}`)).pushed).toEqual([json, 'http://a.test/a', json]);
});

test.runIf(hasRedis)('push refuses an ambiguous list whole, and --raw takes its lines as they are', async () => {
  const lines = ['http://a.test/a,Parks', 'http://a.test/b,Maps # new'];
  expect(await push(lines.join('\n'))).toEqual({
    code: 2,
    stderr: expect.stringMatching(/every line has ",".*Nothing was pushed/),
    pushed: [],
  });
  expect((await push(lines.join('\n'), '--raw')).pushed).toEqual(lines);
});
