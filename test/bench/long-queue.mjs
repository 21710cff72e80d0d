// Queues many requests under JOBDIR, and resumes the job. `node long-queue.mjs [REQUESTS] [HOSTS]`
import { Crawler, Request, Response, Spider } from 'tscrapy';

const [requests = 5_000_000, hosts = 1000] = process.argv.slice(2, 4).map(Number);
const phase = process.argv[4];

/** Its one page links to all the others. The run ends at the first page that it fetches. */
class Wide extends Spider {
  name = 'wide';
  startUrls = ['http://start.test/'];

  *parse() {
    this.crawler.engine.close('measured');
    if (phase === 'fill')
      for (let n = 0; n < requests; n += 1) yield new Request(`http://h${n % hosts}.test/page/${n}`);
  }
}

if (phase) {
  const offline = { processRequest: (request) => new Response(request.url) };
  const settings = { JOBDIR: 'job', ROBOTSTXT_OBEY: false, LOG_LEVEL: 'WARNING', DOWNLOADER_MIDDLEWARES: [offline] };
  const { status } = await new Crawler(Wide, { settings }).run();
  console.log(JSON.stringify({ queued: status.queued, megabytes: Math.round(process.resourceUsage().maxRSS / 1024) }));
} else {
  const { timed } = await import('./harness.mjs');
  console.log(`JOBDIR with ${requests} requests for ${hosts} hosts`);
  for (const name of ['fill', 'resume']) {
    const { seconds, output } = await timed(import.meta.filename, requests, hosts, name);
    const { queued, megabytes } = JSON.parse(output);
    if (name === 'resume' && queued < requests - 100) throw new Error(`Only ${queued} requests were queued`);
    console.log(`  ${name}: ${seconds.toFixed(2)} s, ${megabytes} MB at peak`);
  }
}
