// The crawler's CPU time for one request over HTTP/2 and over HTTP/1.1, against nginx. `node http2.mjs [ROUNDS]`
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { local, median, needDebian, scratch, serve, timed } from './harness.mjs';

const ROUNDS = Number(process.argv[2] ?? 5);
/** Each workload is the size of a page in bytes, and the number of requests. */
const WORKLOADS = [
  [2000, 20_000],
  [100_000, 6000],
];
const CLIENTS = {
  'HTTP/2': { HTTP2_ENABLED: true },
  'HTTP/1.1, got': { HTTP_CLIENT: 'got' },
  'HTTP/1.1, node': { HTTP_CLIENT: 'node' },
};

async function startNginx() {
  const probe = net.createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');

  const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=bench -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', `${request} -keyout key.pem -out cert.pem`.split(' '), { cwd: scratch, stdio: 'pipe' });
  const temporaryPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path temp;`);
  const config = `daemon off; master_process off; pid pid; error_log stderr notice; events {}
    http {
      ${temporaryPaths.join(' ')} access_log off; default_type text/html;
      server { listen 127.0.0.1:${port} ssl http2; ssl_certificate cert.pem; ssl_certificate_key key.pem; root .; }
    }`;
  writeFileSync(join(scratch, 'nginx.conf'), config);
  await serve('sh', ['-c', `exec /usr/sbin/nginx -p ${scratch} -c nginx.conf 2>&1`], /using the "\w+" event method/);
  return `https://127.0.0.1:${port}`;
}

needDebian('nginx-light', 'openssl');
const origin = await startNginx();
for (const [bytes, requests] of WORKLOADS) {
  writeFileSync(join(scratch, 'page'), randomBytes(bytes / 2).toString('hex'));
  const results = Object.fromEntries(Object.keys(CLIENTS).map((name) => [name, []]));
  for (let round = 0; round < ROUNDS; round += 1) {
    for (const [name, client] of Object.entries(CLIENTS)) {
      const settings = { ...client, DOWNLOAD_CA_FILE: join(scratch, 'cert.pem') };
      const job = JSON.stringify({ url: `${origin}/page`, bytes, requests, settings });
      const { output } = await timed(local('spiders/download-only.mjs'), job);
      results[name].push(Number(output));
    }
  }
  console.log(`CPU time for a page of ${bytes} bytes, median of ${ROUNDS} runs of ${requests} requests`);
  for (const [name, times] of Object.entries(results)) {
    const spread = `${Math.min(...times).toFixed(0)} to ${Math.max(...times).toFixed(0)}`;
    console.log(`  ${name}: ${median(times).toFixed(0)} µs (${spread})`);
  }
}
