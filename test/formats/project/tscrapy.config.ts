import { appendFileSync } from 'node:fs';
import { Response, type Request } from 'tscrapy';

/** Stands in for the network, so that no stored URL has a port. It lists what it is asked for in `fetched.log`. */
class Shop {
  download(request: Request): Response {
    const page = new URL(request.url).pathname.slice(1);
    if (page === process.env.DIE_AT) process.kill(process.pid, 'SIGKILL');
    appendFileSync('fetched.log', `${page}\n`);
    if (page === process.env.FAIL_AT) return new Response(request.url, { status: 400 });
    const title = page === process.env.CHANGED ? 'A new edition' : `Café number ${page}`;
    const ETag = `"${encodeURIComponent(title)}"`;
    if (request.headers.get('If-None-Match') === ETag) return new Response(request.url, { status: 304 });
    return new Response(request.url, {
      headers: { 'Content-Type': 'text/html; charset=utf-8', ETag, ...(page === '0' && { 'Set-Cookie': 'member=1' }) },
      body: `<h1>${title}</h1><p>${request.headers.get('Cookie') ?? 'no cookie'}</p>`,
    });
  }
}

/** Misses the item of one page, if it is told to. */
class Database {
  processItem(item: { url: string }): object {
    if (item.url.endsWith(`/${process.env.MISS_AT}`)) throw new Error('the database is away');
    return item;
  }
}

export default {
  BOT_NAME: 'formats',
  DOWNLOAD_HANDLERS: { http: Shop },
  ITEM_PIPELINES: [[Database, 100]],
  ROBOTSTXT_OBEY: false,
  CONCURRENT_REQUESTS: 1,
  STATS_HISTORY: '',
};
