import { SqliteScheduler } from '../../../src/scheduler/sqlite/sqlite-scheduler.js';
import { folder } from '../../support/crawling.js';
import { durableContract } from '../durable-contract.js';
import { openStore } from '../stores.js';

durableContract(() => {
  const path = folder();
  return (settings) => openStore((crawler) => new SqliteScheduler(crawler, path), settings);
});
