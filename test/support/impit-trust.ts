// Runs before each test file of the `impit` project. impit reads SSL_CERT_FILE once in a process, which runs many test
// files, so all of them share one certificate. It is kept in the environment, because each file loads its modules anew.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';

const NEW_CERTIFICATE = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 -subj /CN=site -keyout -
  -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1,IP:127.0.0.2,DNS:localhost,DNS:*.site.test`;

// The text holds the key and the certificate.
process.env.TEST_IMPIT_PEM ??= execFileSync('openssl', NEW_CERTIFICATE.split(/\s+/), { stdio: 'pipe' }).toString();
const root = mkdtempSync(join(tmpdir(), 'tscrapy-'));
process.env.SSL_CERT_FILE = join(root, 'site.pem');
writeFileSync(process.env.SSL_CERT_FILE, process.env.TEST_IMPIT_PEM);
afterAll(() => rmSync(root, { recursive: true, force: true }));
