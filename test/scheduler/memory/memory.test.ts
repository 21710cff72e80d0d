import { MemoryScheduler } from 'tscrapy';
import { schedulerContract } from '../contract.js';
import { openStore } from '../stores.js';

schedulerContract(async (settings) => (await openStore((crawler) => new MemoryScheduler(crawler), settings)).store);
