// The entry point `tscrapy/redis`: the components with which several machines share one crawl through Redis.
export { BloomDupeFilter, RedisDupeFilter, ScrapyRedisFingerprinter } from './dupe-filter.js';
export { RedisPush } from './effects.js';
export { RedisPipeline } from './pipeline.js';
export { RedisScheduler } from './redis-scheduler.js';
export { RedisCrawlSpider, RedisSpider } from './spiders.js';
export { RedisStatsCollector } from './stats-collector.js';
