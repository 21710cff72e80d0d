import net from 'node:net';
import { chromium } from 'playwright-core';
import { expect, test } from 'vitest';
import { findChromium, withChromium } from '../../support/chromium.js';
import { download } from '../../support/crawling.js';
import { withImpit } from '../../support/impit.js';
import { listen } from '../../support/proxies.js';

/** The newest Chromium that is known to make the handshake below. A newer one may add or drop anything. */
const VERIFIED_VERSION = 156;
const EXTENSIONS = { groups: 10, signatures: 13, alpn: 16, versions: 43, trustAnchors: 51764 };

/** Whether a value is one of the random ones (GREASE) that a browser adds to keep servers tolerant. */
const isGrease = (value) => (value & 0x0f0f) === 0x0a0a;
const numbers = (bytes) =>
  Array.from({ length: bytes.length / 2 }, (_, index) => bytes.readUInt16BE(2 * index)).map((value) =>
    isGrease(value) ? 'grease' : value,
  );

function parseClientHello(record) {
  // The headers of the record and of the message, the version and the random bytes come first.
  let offset = 5 + 4 + 2 + 32;
  const vector = (lengthBytes) => {
    const start = offset + lengthBytes;
    offset = start + record.readUIntBE(offset, lengthBytes);
    return record.subarray(start, offset);
  };
  // This skips the session ID.
  vector(1);
  const ciphers = numbers(vector(2));
  // This skips the compression methods.
  vector(1);
  const extensions = new Map();
  for (offset += 2; offset < record.length;) {
    const type = record.readUInt16BE(offset);
    offset += 2;
    extensions.set(type, vector(2));
  }
  return {
    ciphers,
    // Chromium shuffles its extensions.
    extensions: [...extensions.keys()].filter((type) => !isGrease(type)).sort((a, b) => a - b),
    groups: numbers(extensions.get(EXTENSIONS.groups).subarray(2)),
    signatures: numbers(extensions.get(EXTENSIONS.signatures).subarray(2)),
    versions: numbers(extensions.get(EXTENSIONS.versions).subarray(1)),
    alpn: extensions.get(EXTENSIONS.alpn).toString('latin1'),
  };
}

/** Returns the ClientHello that `visit` sends to the URL that it is given. */
async function helloOf(visit) {
  let hello;
  const server = net.createServer((socket) => {
    let record = Buffer.alloc(0);
    socket.on('data', (chunk) => {
      record = Buffer.concat([record, chunk]);
      if (record.length < 5 || record.length < 5 + record.readUInt16BE(3)) return;
      hello ??= parseClientHello(record);
      socket.destroy();
    });
  });
  await visit(`https://${(await listen(server)).replace('127.0.0.1', 'localhost')}/`);
  return hello;
}

const impitHello = (settings) =>
  helloOf((url) => download(url, { HTTP_CLIENT: 'impit', RETRY_TIMES: 0, ROBOTSTXT_OBEY: false, ...settings }));

withImpit("impit's handshake", () => {
  test('follows the profile, and a User-Agent that claims another browser or version', async () => {
    const chrome = await impitHello({});
    const firefox = await impitHello({ CLIENT_PROFILE: 'firefox' });
    expect(firefox.ciphers).not.toEqual(chrome.ciphers);
    expect(await impitHello({ USER_AGENT: 'Mozilla/5.0 (rv:150.0) Gecko/20100101 Firefox/150.0' })).toEqual(firefox);
    expect((await impitHello({ USER_AGENT: 'Mozilla/5.0 Chrome/116.0.0.0' })).groups).not.toEqual(chrome.groups);
  });

  withChromium('beside Chromium', () => {
    test("has Chromium's ciphers, groups and extensions", async () => {
      const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost'];
      const browser = await chromium.launch({ executablePath: findChromium(), args });
      const isVerified = parseInt(browser.version()) <= VERIFIED_VERSION;
      const page = await browser.newPage();
      const theirs = await helloOf((url) => expect(page.goto(url)).rejects.toThrow()).finally(() => browser.close());
      const ours = await impitHello({});
      expect(ours.alpn).toBe(theirs.alpn);
      if (!isVerified) return;
      // These are the differences that docs/clients.md lists.
      const withoutGrease = (values) => values.filter((value) => value !== 'grease');
      expect(ours).toEqual({
        ...theirs,
        extensions: theirs.extensions.filter((type) => type !== EXTENSIONS.trustAnchors),
        signatures: withoutGrease(theirs.signatures),
        versions: withoutGrease(theirs.versions),
      });
    });
  });
});
