// Requests spread over hosts, with no network. `node many-hosts.mjs REQUESTS HOSTS`
import { crawl, Response } from 'tscrapy';

const [requests, hosts] = process.argv.slice(2).map(Number);
function* urls() {
  for (let n = 0; n < requests; n++) yield `http://h${n % hosts}.test/${n}`;
}
const stub = { download: async (request) => new Response(request.url, { body: 'page', request }) };
const settings = { DOWNLOAD_HANDLERS: { http: stub }, ROBOTSTXT_OBEY: false, LOG_LEVEL: 'WARNING' };
let answered = 0;
for await (const { status } of crawl(urls(), { settings, callback: ({ status }) => ({ status }) }))
  if (status === 200) answered += 1;
if (answered !== requests) throw new Error(`${answered} answers to ${requests} requests`);
