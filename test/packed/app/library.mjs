import { crawl } from 'tscrapy';
import { RedisSpider } from 'tscrapy/redis';
import { makeResponse } from 'tscrapy/testing';

const callback = (response) => ({ title: response.css('h1::text').get() });
for await (const item of crawl([process.argv[2]], { callback, settings: { LOG_LEVEL: 'WARNING' } }))
  console.log(item.title, typeof RedisSpider, typeof makeResponse);
