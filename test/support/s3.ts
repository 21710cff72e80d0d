import { devNull } from 'node:os';
import S3rver from 's3rver';
import { onTestFinished, vi } from 'vitest';
import { folder } from './crawling.js';

/** Keeps the AWS SDK from this machine's own credentials and configuration, and from the metadata service. */
export function isolateAwsSdk() {
  for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) vi.stubEnv(name, undefined);
  vi.stubEnv('AWS_EC2_METADATA_DISABLED', 'true');
  vi.stubEnv('AWS_CONFIG_FILE', devNull);
  vi.stubEnv('AWS_SHARED_CREDENTIALS_FILE', devNull);
}

/** A local S3 server with the bucket `bucket`, and the settings that lead to it. */
export async function s3Server() {
  isolateAwsSdk();
  const directory = folder();
  const server = new S3rver({
    address: '127.0.0.1',
    port: 0,
    silent: true,
    directory,
    configureBuckets: [{ name: 'bucket' }],
  });
  const { port } = await server.run();
  onTestFinished(() => {
    server.httpServer.closeAllConnections();
    return server.close();
  });
  const url = `http://127.0.0.1:${port}`;
  return {
    settings: { AWS_ENDPOINT_URL: url, AWS_ACCESS_KEY_ID: 'S3RVER', AWS_SECRET_ACCESS_KEY: 'S3RVER' },

    get: async (key) => Buffer.from(await (await fetch(`${url}/bucket/${key}`)).arrayBuffer()),
  };
}
