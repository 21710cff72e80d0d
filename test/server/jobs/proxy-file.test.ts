import { expect, test } from 'vitest';
import { serve } from '../../support/service.js';
import { shopProject } from '../../support/shop.js';

test('a caller who may set PROXY_POOL cannot have a file read through it', async () => {
  const service = await serve(shopProject(), ['--max-jobs', '0', '-s', 'SERVER_ALLOWED_SETTINGS=PROXY_POOL']);
  const submit = (settings) => service.call('POST', '/api/jobs', { spider: 'shop', settings });
  for (const PROXY_POOL of ['@list.txt', [' @list.txt'], '127.0.0.1:9\n@list.txt', '["\\u0040list.txt"]']) {
    const { status, body } = await submit({ PROXY_POOL });
    expect([status, body.error]).toEqual([400, expect.stringContaining('PROXY_POOL names a local file')]);
  }
  expect((await submit({ PROXY_POOL: 'ann:one@127.0.0.1:9', FEED_EXPORT_ENCODING: 'utf-8' })).status).toBe(201);
});
