/** The components of `tscrapy/redis` by the names that a setting may give, those of scrapy-redis among them. */
export const redisComponentNames: ReadonlyMap<string, keyof typeof import('./index.js')> = new Map([
  ['RedisScheduler', 'RedisScheduler'],
  ['RedisDupeFilter', 'RedisDupeFilter'],
  ['BloomDupeFilter', 'BloomDupeFilter'],
  ['RedisPipeline', 'RedisPipeline'],
  ['RedisStatsCollector', 'RedisStatsCollector'],
  ['ScrapyRedisFingerprinter', 'ScrapyRedisFingerprinter'],
  ['scrapy_redis.scheduler.Scheduler', 'RedisScheduler'],
  ['scrapy_redis.dupefilter.RFPDupeFilter', 'RedisDupeFilter'],
  ['scrapy_redis.pipelines.RedisPipeline', 'RedisPipeline'],
  ['scrapy_redis.stats.RedisStatsCollector', 'RedisStatsCollector'],
]);
