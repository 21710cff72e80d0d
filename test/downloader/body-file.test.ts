import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { Request } from 'tscrapy';
import { expect, test } from 'vitest';
import { requestFromMessage } from '../../src/plugins/redis/start-message.js';
import { overImpit } from '../support/certificate.js';
import { download, folder, range, read, run } from '../support/crawling.js';
import { inTurn, redirectTo, reply, site } from '../support/site.js';

async function save(url, settings = {}, file = join(folder(), 'body')) {
  let outcome;
  async function parse() {
    outcome = await this.crawler.engine.download(new Request(url, { meta: { downloadFile: file } })).catch((e) => e);
  }
  await run({ startUrls: ['data:,'], parse }, settings);
  return { outcome, file };
}

test('a side trip writes a large body to its file, past a redirect', async () => {
  const chunk = Buffer.alloc(1 << 20, 'x');
  const big = (_, response) => void Readable.from(range(64).map(() => chunk)).pipe(response);
  const { url, requests } = await site({ '/': redirectTo('/big'), '/big': big });
  const { outcome, file } = await save(url);
  expect([outcome.status, outcome.body.length, statSync(file).size]).toEqual([200, 0, 64 << 20]);
  expect(requests[1].headers['accept-encoding']).toBe('identity');
});

test('each try starts the file anew, and a coding stays', async () => {
  const cut = (_, response) =>
    void response.writeHead(200, { 'Content-Length': 999 }).write('x'.repeat(500), () => response.destroy());
  const { url } = await site({ '/': inTurn(cut, reply(200, gzipSync('a'), { 'Content-Encoding': 'gzip' })) });
  const { outcome, file } = await save(url);
  // impit always decodes.
  const expected = overImpit ? [null, Buffer.from('a')] : ['gzip', gzipSync('a')];
  expect([outcome.headers.get('Content-Encoding'), readFileSync(file)]).toEqual(expected);
});

test('an empty body makes an empty file, and another status none', async () => {
  const { url } = await site({ '/': '', '/gone': reply(404, 'gone') });
  expect(read((await save(url)).file)).toBe('');
  const { outcome, file } = await save(`${url}/gone`);
  expect([outcome.text, existsSync(file)]).toEqual(['gone', false]);
});

test('the size limit holds, and a file that cannot be written is named', async () => {
  const { url } = await site({ '/': (_, response) => void response.write('x'.repeat(5000)) });
  expect((await save(url, { DOWNLOAD_MAXSIZE: 1000 })).outcome.code).toBe('TOO_LARGE');
  const { outcome, file } = await save(url, {}, join(folder(), 'missing', 'body'));
  expect(outcome.message).toContain(`cannot be written to ${file}`);
  expect((await save(url, {}, 7)).outcome.message).toContain('must be a path, not 7');
});

test('neither a queued request nor a start message can name a file', async () => {
  const { url } = await site({ '/': 'page' });
  const downloadFile = join(folder(), 'body');
  const { response } = await download([new Request(url, { meta: { downloadFile } })]);
  expect([response.text, existsSync(downloadFile)]).toEqual(['page', false]);
  expect(() => requestFromMessage(JSON.stringify({ url, meta: { downloadFile } }))).toThrow('downloadFile');
});
