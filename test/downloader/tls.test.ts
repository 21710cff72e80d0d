import { X509Certificate } from 'node:crypto';
import https from 'node:https';
import net from 'node:net';
import { join } from 'node:path';
import { Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { certificate, issue } from '../support/certificate.js';
import { download, folder, range, until } from '../support/crawling.js';
import { cipherSuitesOf, DHE_RSA_AES128_GCM, greetingWithoutExtensions, weakDheGreeting } from '../support/old-tls.js';
import { listen } from '../support/proxies.js';
import { lastOnConnection, site } from '../support/site.js';

const direct = { ROBOTSTXT_OBEY: false };
const FOR_LOOPBACK = ['subjectAltName=IP:127.0.0.1'];
const AUTHORITY = ['basicConstraints=critical,CA:TRUE'];
const WEAK_CIPHERS = 'DEFAULT:@SECLEVEL=0';

/** Expects a failure whose message has all these parts, and none of OpenSSL's own text. */
function expectExplanation({ message }, ...parts) {
  for (const part of parts) expect(message).toContain(part);
  expect(message).not.toMatch(/SSL routines|openssl|\.c:\d/i);
}

describe('an old server', () => {
  test('without secure renegotiation gets the rest of the handshake, and no alert', async () => {
    const greeting = greetingWithoutExtensions(issue('old', { extensions: FOR_LOOPBACK }));
    const answers = [];
    const server = net.createServer((socket) => {
      socket.once('data', () => {
        socket.write(greeting);
        socket.once('data', (answer) => {
          answers.push({ record: answer[0], message: answer[5] });
          socket.destroy();
        });
      });
    });
    await download(`https://${await listen(server)}/`, { ...direct, RETRY_ENABLED: false });
    // Record 22 is the handshake's, and its message 16 is the client's key exchange.
    expect(answers).toEqual([{ record: 22, message: 16 }]);
  });

  test.each(['TLSv1', 'TLSv1.1'])('with only %s is refused in words, and read with the setting', async (version) => {
    const tls = { ...certificate(), minVersion: version, maxVersion: version, ciphers: WEAK_CIPHERS };
    const server = await site({ '/': 'old' }, { tls });
    const trust = { ...direct, DOWNLOAD_CA_FILE: tls.certFile };
    const { failure } = await download(server.url, trust);
    expectExplanation(failure, 'no TLS version that the crawl allows', 'DOWNLOAD_TLS_MIN_VERSION');
    expect([failure.code, server.connections]).toEqual(['EPROTO', 1]);
    for (const HTTP2_ENABLED of [false, true]) {
      const { response } = await download(server.url, { ...trust, HTTP2_ENABLED, DOWNLOAD_TLS_MIN_VERSION: version });
      expect(response.text).toBe('old');
    }
  });

  test('that prefers a weak Diffie-Hellman group is read over its other key exchange', async () => {
    const tls = issue('old', { extensions: FOR_LOOPBACK });
    const sound = await site({ '/': 'sound' }, { tls });
    // OpenSSL serves no group of 768 bits. This front does, to a client that offers DHE, and passes other clients on.
    const front = net.createServer((socket) => {
      socket.once('data', (hello) => {
        if (cipherSuitesOf(hello).includes(DHE_RSA_AES128_GCM)) {
          socket.write(weakDheGreeting(tls, hello));
          return;
        }
        const onward = net.connect(new URL(sound.url).port, '127.0.0.1').on('error', () => socket.destroy());
        onward.write(hello);
        socket.pipe(onward).pipe(socket);
      });
    });
    const settings = { ...direct, DOWNLOAD_CA_FILE: tls.certFile, RETRY_ENABLED: false };
    expect((await download(`https://${await listen(front)}/`, settings)).response.text).toBe('sound');
  });

  test('with a weak key is refused in words, and read with the setting', async () => {
    const root = issue('Root', { extensions: AUTHORITY });
    const tls = { ...issue('weak', { issuer: root, extensions: FOR_LOOPBACK, bits: 768 }), ciphers: WEAK_CIPHERS };
    const { url } = await site({ '/': 'weak' }, { tls });
    const trust = { ...direct, DOWNLOAD_CA_FILE: root.certFile };
    expectExplanation((await download(url, trust)).failure, 'too weak', 'DOWNLOAD_TLS_MIN_VERSION');
    expect((await download(url, { ...trust, DOWNLOAD_TLS_MIN_VERSION: '1.0' })).response.text).toBe('weak');
  });
});

test('DOWNLOAD_TLS_MIN_VERSION can also demand TLS 1.3, and takes only a version', async () => {
  const tls = { ...certificate(), maxVersion: 'TLSv1.2' };
  const { url } = await site({ '/': '' }, { tls });
  const { failure } = await download(url, { ...direct, DOWNLOAD_TLS_MIN_VERSION: 'TLSv1.3' });
  expectExplanation(failure, 'no TLS version that the crawl allows');
  await expect(async () => download(url, { DOWNLOAD_TLS_MIN_VERSION: 'SSLv3' })).rejects.toThrow(
    /DOWNLOAD_TLS_MIN_VERSION.*TLSv1\.0, TLSv1\.1, TLSv1\.2, TLSv1\.3/,
  );
});

describe('a certificate', () => {
  test('whose intermediate is missing is explained, and the way out works', async () => {
    const root = issue('Root', { extensions: AUTHORITY });
    const middle = issue('Middle', { issuer: root, extensions: AUTHORITY });
    const extensions = [...FOR_LOOPBACK, 'authorityInfoAccess=caIssuers;URI:http://ca.test/middle.der'];
    const server = await site({ '/': 'chained' }, { tls: issue('site', { issuer: middle, extensions }) });

    const { failure } = await download(server.url, { DOWNLOAD_CA_FILE: root.certFile });
    expectExplanation(failure, 'missing intermediate', '"Middle"', 'http://ca.test/middle.der', 'DOWNLOAD_CA_FILE');
    expect([server.robots, server.requests]).toEqual([[], []]);

    const DOWNLOAD_CA_FILE = join(folder({ chain: root.cert + middle.cert }), 'chain');
    expect((await download(server.url, { DOWNLOAD_CA_FILE })).response.text).toBe('chained');
  });

  test('in DOWNLOAD_CA_FILE may be in the binary format that authorities publish', async () => {
    const tls = certificate();
    const { url } = await site({ '/': 'trusted' }, { tls });
    const DOWNLOAD_CA_FILE = join(folder({ 'ca.der': new X509Certificate(tls.cert).raw }), 'ca.der');
    expect((await download(url, { DOWNLOAD_CA_FILE })).response.text).toBe('trusted');
  });

  test('that is not valid is explained by its fault, and the request is not sent', async () => {
    const root = issue('Root', { extensions: AUTHORITY });
    const stranger = issue('Stranger', { extensions: AUTHORITY });
    const foreign = issue('site', { issuer: stranger, extensions: FOR_LOOPBACK });
    const cases = [
      [certificate(), 'DEPTH_ZERO_SELF_SIGNED_CERT', 'self-signed'],
      [{ ...foreign, cert: foreign.cert + stranger.cert }, 'SELF_SIGNED_CERT_IN_CHAIN', 'no trusted authority'],
      [
        issue('site', { issuer: root, extensions: FOR_LOOPBACK, signing: ['-days', '0'] }),
        'CERT_HAS_EXPIRED',
        'expired on',
      ],
      [
        issue('site', { issuer: root, extensions: ['subjectAltName=DNS:a.test,DNS:b.test'] }),
        'ERR_TLS_CERT_ALTNAME_INVALID',
        'it is for a.test, b.test, and not for 127.0.0.1',
      ],
    ];
    // A certificate that is valid for 0 days expires within a second.
    await until(() => Date.parse(new X509Certificate(cases[2][0].cert).validTo) + 1000 < Date.now());
    for (const [tls, code, problem] of cases) {
      const server = await site({ '/': '' }, { tls });
      const { failure } = await download(server.url, { ...direct, DOWNLOAD_CA_FILE: root.certFile });
      expectExplanation(failure, problem, 'DOWNLOAD_VERIFY_CERTIFICATES');
      expect([failure.code, server.connections, server.requests]).toEqual([code, 1, []]);
    }
  });

  test.each(['TLSv1.2', 'TLSv1.3'])(
    'for another name is never accepted by resuming a session of %s',
    async (maxVersion) => {
      const tls = { ...certificate('DNS:other.test'), maxVersion };
      const server = await site({ '*': '' }, { tls });
      const requests = range(3).map((n) => new Request(`${server.url}/${n}`));
      const { failures } = await download(requests, {
        ...direct,
        DOWNLOAD_CA_FILE: tls.certFile,
        CONCURRENT_REQUESTS: 1,
      });
      expect([failures.length, server.requests]).toEqual([3, []]);
    },
  );

  test("is checked against the name in the request's own Host header", async () => {
    const tls = certificate('DNS:other.test');
    const { url } = await site({ '/': (_, response) => response.socket.servername }, { tls });
    const request = new Request(url, { headers: { Host: 'other.test:8443' } });
    expect((await download([request], { ...direct, DOWNLOAD_CA_FILE: tls.certFile })).response.text).toBe('other.test');
  });
});

test('a new connection resumes the TLS session of an earlier one', async () => {
  const tls = certificate();
  const page = (hit, response) => lastOnConnection(String(response.socket.isSessionReused()))(hit, response);
  const { url } = await site({ '*': page }, { tls });
  const requests = range(2).map((n) => new Request(`${url}/${n}`));
  const { responses } = await download(requests, { ...direct, DOWNLOAD_CA_FILE: tls.certFile, CONCURRENT_REQUESTS: 1 });
  expect(responses.map(({ text }) => text)).toEqual(['false', 'true']);
});

/** A server that answers the client's greeting with the fatal alert of this number. */
const alerting = (alert) =>
  net.createServer((socket) => socket.once('data', () => socket.end(Buffer.from([21, 3, 3, 0, 2, 2, alert]))));

test.each([
  ['plain HTTP', () => net.createServer((socket) => socket.end('HTTP/1.1 400 Bad\r\n\r\n')), 'Try http://'],
  ['a closed connection', () => net.createServer((socket) => socket.resume().end()), 'during the TLS handshake'],
  ['no cipher in common', () => alerting(40), 'DOWNLOAD_TLS_MIN_VERSION'],
  ['an unknown name', () => alerting(112), 'no TLS certificate for this host name'],
  ['an internal error', () => alerting(80), 'try again later'],
  ['a refused client certificate', () => alerting(42), 'DOWNLOAD_CLIENT_CERTIFICATES'],
  ['a rare alert', () => alerting(47), 'illegal parameter'],
  [
    'a demand for a client certificate in TLS 1.2',
    () => https.createServer({ ...certificate(), requestCert: true, maxVersion: 'TLSv1.2' }),
    'DOWNLOAD_CLIENT_CERTIFICATES',
  ],
])('a handshake that ends in %s is explained', async (_, createServer, advice) => {
  const { failure } = await download(`https://${await listen(createServer())}/`, { ...direct, RETRY_ENABLED: false });
  expectExplanation(failure, advice);
});
