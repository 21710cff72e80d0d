import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as sdk from '@aws-sdk/client-s3';
import { afterAll, beforeAll, beforeEach } from 'vitest';
import { findCondaProgram } from './conda-servers.js';
import { until } from './crawling.js';
import { isolateAwsSdk } from './s3.js';
import { freePort } from './site.js';

const program = findCondaProgram('minio');
export const hasMinio = program !== null;

const ROOT_USER = { accessKeyId: 'test-user', secretAccessKey: 'test-secret' };

/** Runs MinIO for the tests of this suite. Returns a function that makes a bucket there. */
export function minioServer({ region = 'us-east-1' } = {}) {
  let root;
  let server;
  let client;
  let url;
  let bucketCount = 0;

  beforeAll(async () => {
    root = mkdtempSync(join(tmpdir(), 'tscrapy-minio-'));
    const address = `127.0.0.1:${await freePort()}`;
    url = `http://${address}`;
    const env = {
      HOME: root,
      MINIO_ROOT_USER: ROOT_USER.accessKeyId,
      MINIO_ROOT_PASSWORD: ROOT_USER.secretAccessKey,
      MINIO_SITE_REGION: region,
      MINIO_BROWSER: 'off',
      MINIO_UPDATE: 'off',
      PATH: process.env.PATH,
    };
    server = spawn(program, ['server', '--quiet', '--address', address, join(root, 'data')], { env, stdio: 'ignore' });
    client = new sdk.S3Client({ endpoint: url, region, forcePathStyle: true, credentials: ROOT_USER });
    await until(() => client.send(new sdk.ListBucketsCommand({})).catch(() => false));
  });
  beforeEach(isolateAwsSdk);
  afterAll(async () => {
    client?.destroy();
    if (server?.kill('SIGKILL')) await once(server, 'exit');
    if (root) rmSync(root, { recursive: true, force: true });
  });

  /** Returns the settings of temporary credentials that have only these actions on this resource. */
  async function credentialsFor(actions, resource) {
    const statement = { Effect: 'Allow', Action: actions, Resource: [`arn:aws:s3:::${resource}`] };
    const Policy = JSON.stringify({ Version: '2012-10-17', Statement: [statement] });
    const body = String(new URLSearchParams({ Action: 'AssumeRole', Version: '2011-06-15', Policy }));
    const { host, hostname } = new URL(url);
    const unsigned = { host, 'content-type': 'application/x-www-form-urlencoded' };
    const request = { method: 'POST', protocol: 'http:', hostname, path: '/', headers: unsigned, body };
    const signer = await client.config.signer({ name: 'sigv4', signingName: 'sts', signingRegion: region });
    const { headers } = await signer.sign(request, { signingService: 'sts' });
    const xml = await (await fetch(url, { method: 'POST', headers, body })).text();
    const field = (name) => new RegExp(`<${name}>(.+?)<`).exec(xml)[1];
    return {
      AWS_ACCESS_KEY_ID: field('AccessKeyId'),
      AWS_SECRET_ACCESS_KEY: field('SecretAccessKey'),
      AWS_SESSION_TOKEN: field('SessionToken'),
    };
  }

  return async ({ locked = false } = {}) => {
    bucketCount += 1;
    const Bucket = `bucket${bucketCount}`;
    await client.send(new sdk.CreateBucketCommand({ Bucket, ObjectLockEnabledForBucket: locked }));
    if (locked) {
      const Rule = { DefaultRetention: { Mode: 'COMPLIANCE', Days: 1 } };
      const ObjectLockConfiguration = { ObjectLockEnabled: 'Enabled', Rule };
      await client.send(new sdk.PutObjectLockConfigurationCommand({ Bucket, ObjectLockConfiguration }));
    }
    return {
      url,
      name: Bucket,
      uri: `s3://${Bucket}`,
      settings: {
        AWS_ENDPOINT_URL: url,
        AWS_ACCESS_KEY_ID: ROOT_USER.accessKeyId,
        AWS_SECRET_ACCESS_KEY: ROOT_USER.secretAccessKey,
      },
      credentialsFor,
      head: (Key) => client.send(new sdk.HeadObjectCommand({ Bucket, Key, ChecksumMode: 'ENABLED' })),
      async text(Key) {
        const { Body } = await client.send(new sdk.GetObjectCommand({ Bucket, Key }));
        return Body.transformToString();
      },
      async keys() {
        const { Contents = [] } = await client.send(new sdk.ListObjectsV2Command({ Bucket }));
        return Contents.map(({ Key }) => Key);
      },
      async unfinishedUploads(Prefix) {
        const { Uploads = [] } = await client.send(new sdk.ListMultipartUploadsCommand({ Bucket, Prefix }));
        return Uploads;
      },
    };
  };
}
