import { once } from 'node:events';
import http from 'node:http';
import { onTestFinished } from 'vitest';

/**
 * A reverse proxy on loopback in front of `target`, until the test ends. `intercept(request, response, forward)`
 * handles each request, and calls `forward()` to pass it on. `forward(false)` drops the connection in place of the answer.
 */
export async function relay(target, intercept = (_request, _response, forward) => forward()) {
  const requests = [];
  const server = http.createServer((request, response) => {
    const { method, url, headers } = request;
    requests.push({ method, url, headers });
    const forward = (passAnswer = true) => {
      const upstream = http.request(new URL(url, target), { method, headers, agent: false }, (answer) => {
        if (passAnswer) answer.pipe(response.writeHead(answer.statusCode, answer.headers));
        else answer.resume().on('end', () => response.destroy());
      });
      upstream.on('error', () => response.destroy());
      response.on('close', () => upstream.destroy());
      request.pipe(upstream);
    };
    intercept(request, response, forward);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, requests };
}
