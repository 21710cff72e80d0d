// Downloads one page many times, and prints the process's CPU time for each request in microseconds.
import { crawl } from 'tscrapy';

const { url, bytes, requests, settings } = JSON.parse(process.argv[2]);
const protocol = settings.HTTP2_ENABLED ? 'h2' : 'HTTP/1.1';

function* urls() {
  for (let n = 0; n < requests; n++) yield `${url}?${n}`;
}

let startUsage;
let rightPages = 0;
function callback(response) {
  // Counting from the first response leaves out the loading of modules.
  startUsage ??= process.cpuUsage();
  return { isRight: response.body.length === bytes && response.protocol === protocol };
}

const options = { callback, settings: { ...settings, ROBOTSTXT_OBEY: false, LOG_LEVEL: 'WARNING' } };
for await (const { isRight } of crawl(urls(), options)) {
  if (isRight) rightPages += 1;
}
if (rightPages !== requests) throw new Error(`${rightPages} right pages for ${requests} requests`);
const { user, system } = process.cpuUsage(startUsage);
console.log((user + system) / requests);
