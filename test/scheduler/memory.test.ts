import { fingerprint, MemoryScheduler } from 'tscrapy';
import { prepare } from '../support/crawling.js';
import { schedulerContract } from './contract.js';

schedulerContract(async (values) => {
  const store = new MemoryScheduler({ settings: prepare({}, values).crawler.settings, fingerprinter: { fingerprint } });
  await store.open(() => {});
  return store;
});
