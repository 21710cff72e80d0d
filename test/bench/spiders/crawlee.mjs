// Both spiders for Crawlee, with its storage in memory, behind the flags that the benchmark passes.
import { writeFileSync } from 'node:fs';
import { CheerioCrawler, Configuration, log } from '@crawlee/cheerio';

const [name, , argument, , , , output] = process.argv.slice(2);
const { links, scrape } = {
  shop: {
    links: /\/p\//,
    scrape: ($) => ({
      id: $('h1').attr('data-id'),
      name: $('h1').text(),
      price: $('.price').text(),
      tags: $('.tags li')
        .toArray()
        .map((tag) => $(tag).text()),
      weight: $('th:contains(Weight) + td').text(),
    }),
  },
  manual: {
    links: /^http:\/\/127\.0\.0\.1:\d{5}\/.*\.html/,
    scrape: ($, url) => ({ url: url.split('#')[0], title: $('title').text(), headings: $('h2').length }),
  },
}[name];

const lines = [];
async function requestHandler({ $, request, enqueueLinks }) {
  lines.push(JSON.stringify(scrape($, request.url)));
  await enqueueLinks({ regexps: [links] });
}
log.setLevel(log.LEVELS.WARNING);
const options = { requestHandler, minConcurrency: 32, maxConcurrency: 32, respectRobotsTxtFile: true };
await new CheerioCrawler(options, new Configuration({ persistStorage: false })).run([
  argument.replace('startUrls=', ''),
]);
writeFileSync(output, lines.join('\n'));
