import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { folder, read } from './crawling.js';

/** Whether this is the run of the client tests through impit. */
export const overImpit = process.env.TSCRAPY_HTTP_CLIENT === 'impit';

/** A fresh self-signed certificate for these names. In the run through impit, it is the one that impit trusts. */
export function certificate(names = 'IP:127.0.0.1,DNS:localhost') {
  if (overImpit) {
    const { TEST_IMPIT_PEM: pem, SSL_CERT_FILE: file } = process.env;
    return { key: pem, cert: pem, keyFile: file, certFile: file };
  }
  const [keyFile, certFile] = ['key.pem', 'cert.pem'].map((name) => join(folder(), name));
  const subject = `-subj /CN=localhost -addext subjectAltName=${names}`;
  const args = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 ${subject}`.split(' ');
  execFileSync('openssl', [...args, '-keyout', keyFile, '-out', certFile], { stdio: 'pipe' });
  return { key: read(keyFile), cert: read(certFile), keyFile, certFile };
}

/**
 * A certificate with an RSA key. It is signed by `issuer`, which is another result of this function, or else by itself.
 * `extensions` are in OpenSSL's notation. `signing` holds further arguments for `openssl x509`.
 */
export function issue(name, { issuer = undefined, extensions = [], bits = 2048, signing = [] } = {}) {
  const root = folder({ extensions: extensions.join('\n') });
  const [keyFile, certFile] = ['key.pem', 'cert.pem'].map((file) => join(root, file));
  const openssl = (...args) => execFileSync('openssl', args, { cwd: root, stdio: 'pipe' });
  openssl('req', '-newkey', `rsa:${bits}`, '-nodes', '-subj', `/CN=${name}`, '-keyout', keyFile, '-out', 'request');
  const signer = issuer ? ['-CA', issuer.certFile, '-CAkey', issuer.keyFile] : ['-key', keyFile];
  openssl('x509', '-req', '-in', 'request', '-extfile', 'extensions', ...signer, ...signing, '-out', certFile);
  return { key: read(keyFile), cert: read(certFile), keyFile, certFile };
}
