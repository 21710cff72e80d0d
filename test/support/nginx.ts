import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { certificate } from './certificate.js';
import { folder, read, until } from './crawling.js';
import { freePort } from './site.js';

// Debian installs nginx in a folder that is only on root's PATH.
const program = existsSync('/usr/sbin/nginx') ? '/usr/sbin/nginx' : 'nginx';

export const hasNginx = Boolean(process.env.REQUIRE_ALL) || spawnSync(program, ['-v']).status === 0;

/**
 * Runs nginx with TLS and HTTP/2 until the test ends, as a single process. It serves `files`, and `directives` go into
 * its server block. `requests()` returns the lines of its access log.
 */
export async function nginx(directives, files = {}) {
  const { certFile, keyFile } = certificate();
  const port = await freePort();
  const temporaryPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path temp;`);
  const config = `daemon off; master_process off; pid pid; error_log stderr crit; events {}
    http {
      ${temporaryPaths.join(' ')}
      log_format plain '$connection $server_protocol $request_method $request_uri $status';
      access_log access plain;
      default_type text/html;
      server {
        listen 127.0.0.1:${port} ssl http2;
        ssl_certificate ${certFile}; ssl_certificate_key ${keyFile};
        root .;
        ${directives}
      }
    }`;
  const root = folder({ config, ...files });
  chmodSync(root, 0o755);
  const child = spawn(program, ['-p', root, '-c', 'config'], { stdio: ['ignore', 'ignore', 'inherit'] });
  const exited = once(child, 'close');
  const kill = () => child.kill('SIGKILL');
  onTestFinished(async () => {
    kill();
    await exited;
  });
  // nginx writes this file after it has opened its port.
  await until(() => existsSync(join(root, 'pid')));
  const toRequest = (line) => {
    const [connection, protocol, method, path, status] = line.split(' ');
    return { connection, protocol, method, path, status: Number(status) };
  };
  const requests = () => read(root, 'access').split('\n').filter(Boolean).map(toRequest);
  return { url: `https://127.0.0.1:${port}`, certFile, requests, kill };
}
