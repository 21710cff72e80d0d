import { XMLFeedSpider } from 'tscrapy';
import { expect, test } from 'vitest';
import { run } from '../support/crawling.js';

test('a record that is never closed is an error, and does not swallow those after it in silence', async () => {
  class Feed extends XMLFeedSpider {
    startUrls = ['data:text/xml,<r><item>a<item>b</item><item>c</item></r>'];
    parseNode = () => ({});
  }
  expect((await run(Feed)).errors).toEqual([expect.stringContaining('one <item> is never closed, so the 2 after it')]);
});
