// One process beside two workers, on a crawl that is bound by its callbacks. `node workers.mjs [PAGES] [ROUNDS]`
import { alternate, crawl, local, startShop, tscrapy } from './harness.mjs';

const [pages = 1500, rounds = 3] = process.argv.slice(2).map(Number);
const shop = await startShop(pages);
const spider = local('spiders/busy.ts');
const { one, two } = await alternate(`Busy callbacks, ${pages} pages`, rounds, {
  one: () => crawl(tscrapy(spider), shop),
  two: () => crawl(tscrapy(spider, '--workers', '2'), shop),
});
console.log(`  Two workers are ${(one.seconds / two.seconds).toFixed(2)} times one process`);
