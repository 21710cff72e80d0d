/**
 * Maps each name that a setting may give for a component of `tscrapy/redis`, including scrapy-redis's, to its export.
 */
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
