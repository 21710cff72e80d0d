const { crawl } = require('tscrapy');
const { RedisSpider } = require('tscrapy/redis');
const { makeResponse } = require('tscrapy/testing');

async function main() {
  const callback = (response) => ({ title: response.css('h1::text').get() });
  for await (const item of crawl([process.argv[2]], { callback, settings: { LOG_LEVEL: 'WARNING' } }))
    console.log(item.title, typeof RedisSpider, typeof makeResponse);
}

main();
