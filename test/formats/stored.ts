import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Database } from '../../src/base/storage/database.js';
import { folder } from '../support/crawling.js';

export const FIXTURES = join(import.meta.dirname, '../fixtures/formats');

/** Stands in a fixture for the folder that it was written in. */
export const PLACE = '<project>';

export const set = (...settings) => settings.flatMap((setting) => ['-s', setting]);

/** The flags that a fixture is both written and opened with. */
export const JOB = ['-o', 'items.jsonl', '-o', 'items.json', '-o', 'items.jsonl.gz', ...set('JOBDIR=job')];
export const BATCHED_JOB = ['-o', 'part-%(batch_id)d.jsonl', ...set('JOBDIR=job', 'FEED_EXPORT_BATCH_ITEM_COUNT=2')];
export const REDIS = set('ITEM_PIPELINES=RedisPipeline', 'STATS_CLASS=RedisStatsCollector');
export const BLOOM = set('DUPEFILTER_CLASS=BloomDupeFilter', 'BLOOMFILTER_CAPACITY=100');

/** A new copy of the project that writes and opens the fixtures. */
export function project() {
  const root = folder();
  cpSync(join(import.meta.dirname, 'project'), root, { recursive: true });
  return root;
}

/** Replaces a path in every job's database, whose checkpoints name their files in full. No trace of the old one stays. */
export function moveJobs(root, from, to) {
  for (const name of readdirSync(root, { recursive: true }).filter((name) => name.endsWith('job.sqlite'))) {
    const db = new Database(join(root, name));
    db.run('UPDATE job SET value = replace(value, ?, ?)', from, to);
    db.exec('VACUUM; PRAGMA wal_checkpoint(TRUNCATE)');
    db.close();
  }
}
