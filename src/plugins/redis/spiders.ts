import type { Results } from '../../api/components.js';
import { CrawlSpider } from '../../spiders/crawl-spider.js';
import { Spider } from '../../spiders/spider.js';
import { requestFromMessage } from './start-message.js';
import { StartUrlFeeder } from './start-url-feeder.js';

/**
 * A spider that takes its start URLs from Redis, and waits for more until it has been idle for
 * `MAX_IDLE_TIME_BEFORE_CLOSE`.
 */
export class RedisSpider extends Spider {
  /** The key to read, in place of `REDIS_START_URLS_KEY`. */
  redisKey = '';
  /** How many messages to take at a time, in place of `REDIS_START_URLS_BATCH_SIZE`. */
  redisBatchSize = 0;
  override hasExternalStartUrls = true;

  /** Returns the requests for one message. If this method throws, the message is kept as rejected, with the error. */
  makeRequestFromData(data: string): Results {
    return requestFromMessage(data);
  }

  /** Unlike a plain spider, this one needs no `startUrls`. */
  override startRequests(): Results {
    return this.startUrls.length > 0 ? super.startRequests() : [];
  }

  /** @internal Called once before the crawl. Starts the component that reads the Redis key. */
  override compileSpider(): Promise<void> {
    return StartUrlFeeder.attach(this);
  }
}

/** A `CrawlSpider` that takes its start URLs from Redis, as a `RedisSpider` does. */
export class RedisCrawlSpider extends CrawlSpider {
  /** The key to read, in place of `REDIS_START_URLS_KEY`. */
  redisKey = '';
  /** How many messages to take at a time, in place of `REDIS_START_URLS_BATCH_SIZE`. */
  redisBatchSize = 0;
  override hasExternalStartUrls = true;

  /** Returns the requests for one message. If this method throws, the message is kept as rejected, with the error. */
  makeRequestFromData(data: string): Results {
    return requestFromMessage(data);
  }

  /** Unlike a plain spider, this one needs no `startUrls`. */
  override startRequests(): Results {
    return this.startUrls.length > 0 ? super.startRequests() : [];
  }

  /** @internal */
  override async compileSpider(): Promise<void> {
    await super.compileSpider();
    await StartUrlFeeder.attach(this);
  }
}
