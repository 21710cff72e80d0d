import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { folder, read } from './crawling.js';

/** A fresh self-signed certificate for these names. */
export function certificate(names = 'IP:127.0.0.1,DNS:localhost') {
  const [keyFile, certFile] = ['key.pem', 'cert.pem'].map((name) => join(folder(), name));
  const subject = `-subj /CN=localhost -addext subjectAltName=${names}`;
  const args = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 ${subject}`.split(' ');
  execFileSync('openssl', [...args, '-keyout', keyFile, '-out', certFile], { stdio: 'pipe' });
  return { key: read(keyFile), cert: read(certFile), keyFile, certFile };
}
