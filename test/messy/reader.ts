import { FormRequest, LinkExtractor } from 'tscrapy';
import { expect, test } from 'vitest';
import { run } from '../support/crawling.js';
import { rawSite } from '../support/raw-site.js';

function* parse(response) {
  const value = response.css('#v::text').get();
  if (value !== null) yield { value };
  yield* response.followAll(new LinkExtractor().extractLinks(response));
  if (response.css('form[action]').length > 0) yield FormRequest.fromResponse(response);
}

/** Defines a test for each case of cases.ts: a crawl of the case's site must find its texts, without any error. */
export function testCases(cases) {
  test.for(cases.map((kind) => [kind.name, kind]))('%s', async ([, { routes, found }]) => {
    const { items, status } = await run({ startUrls: [(await rawSite(routes)).url], parse });
    expect([items.map(({ value }) => value).sort(), status.errors]).toEqual([found, 0]);
  });
}
