import { expect, test } from 'vitest';
import { chooseChecksum, findRegion } from '../../src/feeds/s3/connection.js';
import { contentTypeOf } from '../../src/feeds/s3/content-type.js';
import { explainFailure } from '../../src/feeds/s3/failure.js';

test('names the settings for a missing region and for missing credentials', async () => {
  const noRegion = () => Promise.reject(new Error('Region is missing'));
  await expect(findRegion(noRegion, undefined)).rejects.toThrow(/Set AWS_REGION_NAME/);
  const error = Object.assign(new Error('Could not load credentials'), { name: 'CredentialsProviderError' });
  expect(explainFailure(error, { name: 'the store', region: 'eu-west-1' }, 'bucket')).toMatchObject({
    kind: 'misconfigured',
    message: expect.stringContaining('Set AWS_ACCESS_KEY_ID'),
  });
});

test.each([
  [undefined, 'CRC32'],
  ['https://s3.eu-west-1.amazonaws.com', 'CRC32'],
  ['https://bucket.vpce-1a2b.s3.us-east-1.vpce.amazonaws.com', 'CRC32'],
  ['https://s3.cn-north-1.amazonaws.com.cn', 'CRC32'],
  ['https://amazonaws.com.example', 'MD5'],
  ['http://localhost:9000', 'MD5'],
])('the checksum for the endpoint %s is %s', (endpoint, checksum) => {
  expect(chooseChecksum(endpoint && new URL(endpoint), undefined)).toBe(checksum);
});

test.each([
  ['full/a.JPG', undefined, 'image/jpeg'],
  ['a.txt', undefined, 'text/plain'],
  ['a.b/c', undefined, 'application/octet-stream'],
  ['a.constructor', undefined, 'application/octet-stream'],
  ['a.php', 'text/csv; charset=windows-1252', 'text/csv; charset=windows-1252'],
  ['a.pdf', 'application/pdf; name="é"', 'application/pdf'],
  ['a.pdf', 'pdf', 'application/pdf'],
])('the Content-Type of %s, stated as %s, is %s', (key, stated, type) => {
  expect(contentTypeOf(key, stated)).toBe(type);
});
