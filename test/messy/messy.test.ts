import { FormRequest, LinkExtractor } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { run } from '../support/crawling.js';
import { rawSite } from '../support/raw-site.js';
import { cases } from './all.js';
import wire from './wire.js';

function* parse(response) {
  const value = response.css('#v::text').get();
  if (value !== null) yield { value };
  yield* response.followAll(new LinkExtractor().extractLinks(response));
  if (response.css('form[action]').length > 0) yield FormRequest.fromResponse(response);
}

describe.each([
  ['got', cases],
  ['node', wire],
])('the client %s reads', (HTTP_CLIENT, some) => {
  test.for(some.map((kind) => [kind.name, kind]))('%s', async ([, { routes, found }]) => {
    const { url } = await rawSite(routes);
    const { items, status } = await run({ startUrls: [url], parse }, { HTTP_CLIENT });
    expect([items.map(({ value }) => value).sort(), status.errors]).toEqual([found, 0]);
  });
});
