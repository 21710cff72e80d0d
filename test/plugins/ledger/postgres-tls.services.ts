import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { openSiteStore } from '../../../src/plugins/ledger/store/open-store.js';
import { openPool } from '../../../src/plugins/ledger/store/postgres-pool.js';
import { transportsFor } from '../../../src/plugins/ledger/store/postgres-tls.js';
import { folder, read } from '../../support/crawling.js';
import { hasPostgres, postgresProgram, postgresServer, sql } from '../../support/postgres.js';

const MODES = ['', 'disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full', 'nonsense'];
const IS_ENCRYPTED = 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()';
/** The users `secure`, `plain` and `certified` may connect only with TLS, without it, and with a client certificate. */
const ACCESS_RULES = `host all test 127.0.0.1/32 trust
hostssl all secure 127.0.0.1/32 trust
hostnossl all plain 127.0.0.1/32 trust
hostssl all certified 127.0.0.1/32 cert
`;

function psqlOutcome(url) {
  const { status, stdout } = spawnSync(postgresProgram('psql'), ['-XwAtc', IS_ENCRYPTED, url], { encoding: 'utf8' });
  if (status !== 0) return 'refused';
  return stdout.trim() === 't' ? 'TLS' : 'plain';
}

async function ownOutcome(url) {
  const pool = await openPool(url).catch(() => undefined);
  if (!pool) return 'refused';
  const { rows } = await pool.query(IS_ENCRYPTED).finally(() => pool.end());
  return rows[0].ssl ? 'TLS' : 'plain';
}

function withParameters(url, parameters) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value));
  return query.size > 0 ? `${url}?${query}` : url;
}

describe.runIf(hasPostgres)('sslmode', () => {
  let keys;
  const file = (name) => join(keys, name);
  beforeAll(() => {
    keys = mkdtempSync(join(tmpdir(), 'tscrapy-keys-'));
    function issue(name, commonName, more = '') {
      const common = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1';
      const args = `${common} -subj /CN=${commonName} -keyout ${name}.key -out ${name}.crt ${more}`;
      execFileSync('openssl', args.trim().split(' '), { cwd: keys, stdio: 'pipe' });
    }
    issue('ca', 'ca');
    issue('other', 'other');
    issue('server', 'db', '-CA ca.crt -CAkey ca.key -addext subjectAltName=DNS:localhost');
    issue('client', 'certified', '-CA ca.crt -CAkey ca.key');
  });
  afterAll(() => rmSync(keys, { recursive: true }));

  const plainDatabase = postgresServer();
  const tlsDatabase = postgresServer(() => ({
    'server.crt': read(file('server.crt')),
    'server.key': read(file('server.key')),
    'ca.crt': read(file('ca.crt')),
    'pg_hba.conf': ACCESS_RULES,
    'postgresql.auto.conf': "ssl = on\nssl_ca_file = 'ca.crt'\n",
  }));
  const byName = (url) => url.replace('127.0.0.1', 'localhost');

  /** Returns the outcomes that were seen. */
  async function expectAsPsql(urls) {
    const outcomes = new Set();
    for (const url of urls) {
      const expected = psqlOutcome(url);
      expect(await ownOutcome(url), url).toBe(expected);
      outcomes.add(expected);
    }
    return [...outcomes].sort();
  }

  test('means what it means to psql, with each root certificate and by name or address', async () => {
    vi.stubEnv('HOME', folder());
    const secured = await tlsDatabase();
    const urls = [await plainDatabase(), secured, byName(secured)].flatMap((url) =>
      MODES.flatMap((sslmode) =>
        ['', file('ca.crt'), file('other.crt'), file('missing.crt')].map((sslrootcert) =>
          withParameters(url, { sslmode, sslrootcert }),
        ),
      ),
    );
    expect(await expectAsPsql(urls)).toEqual(['TLS', 'plain', 'refused']);
  });

  test('falls back as psql does when the server admits only one way, and sends a client certificate', async () => {
    vi.stubEnv('HOME', folder());
    const url = await tlsDatabase();
    await sql(url, 'CREATE USER secure; CREATE USER plain; CREATE USER certified');
    const as = (user) => url.replace('test:', `${user}:`);
    const urls = ['secure', 'plain', 'certified'].flatMap((user) =>
      MODES.map((sslmode) => withParameters(as(user), { sslmode })),
    );
    expect(await expectAsPsql(urls)).toEqual(['TLS', 'plain', 'refused']);
    const certified = withParameters(as('certified'), { sslcert: file('client.crt'), sslkey: file('client.key') });
    expect(await expectAsPsql([certified])).toEqual(['TLS']);
  });

  test('comes from PGSSLMODE unless the URL has it, and the root from PGSSLROOTCERT or the home folder', async () => {
    const home = folder();
    vi.stubEnv('HOME', home);
    const secured = byName(await tlsDatabase());
    const urls = [await plainDatabase(), secured, `${secured}?sslmode=disable`, `${secured}?ssl=true`];
    for (const mode of MODES.filter(Boolean)) {
      vi.stubEnv('PGSSLMODE', mode);
      await expectAsPsql(urls);
    }
    vi.stubEnv('PGSSLMODE', 'verify-full');
    mkdirSync(join(home, '.postgresql'));
    writeFileSync(join(home, '.postgresql/root.crt'), read(file('ca.crt')));
    expect(await expectAsPsql([secured])).toEqual(['TLS']);
    vi.stubEnv('PGSSLROOTCERT', file('other.crt'));
    expect(await expectAsPsql([secured])).toEqual(['refused']);
  });

  test('falls back as psql does when a file for TLS is unusable', async () => {
    vi.stubEnv('HOME', folder({ '.postgresql/postgresql.crt': read(file('client.crt')) }));
    const urls = [await plainDatabase(), await tlsDatabase()].flatMap((url) =>
      ['', 'allow', 'require'].map((sslmode) => withParameters(url, { sslmode })),
    );
    expect(await expectAsPsql(urls)).toEqual(['plain', 'refused']);
  });

  test.runIf(process.getuid?.() === 0).each([
    ['no home folder', () => undefined],
    ['a home folder that is closed to it', () => keys],
  ])('needs no files from a user with %s', (_, home) => {
    vi.stubEnv('HOME', home());
    const userWithoutAccount = 54321;
    process.seteuid(userWithoutAccount);
    try {
      const [tls] = transportsFor('postgres://db/crawls?sslmode=require', 'db');
      expect(tls()).toEqual({ rejectUnauthorized: false });
    } finally {
      process.seteuid(0);
    }
  });

  test("keeps the forms that only pg knows, and the URL's other parameters", async () => {
    const url = await tlsDatabase();
    for (const [query, outcome] of [
      ['sslmode=no-verify', 'TLS'],
      [`sslmode=no-verify&sslrootcert=${file('other.crt')}`, 'TLS'],
      ['ssl=no-verify', 'TLS'],
      ['ssl=0', 'plain'],
      ['ssl=1', 'refused'],
      ['uselibpqcompat=true&sslmode=require', 'TLS'],
    ])
      expect(await ownOutcome(`${url}?${query}`), query).toBe(outcome);
    const pool = await openPool(`${url}?sslmode=require&application_name=shop`);
    const { rows } = await pool.query('SHOW application_name').finally(() => pool.end());
    expect(rows).toEqual([{ application_name: 'shop' }]);
  });

  test('that cannot be met is explained, without the password', async () => {
    const secured = await tlsDatabase();
    for (const [url, message] of [
      [`${await plainDatabase()}?sslmode=require`, 'the server has no TLS'],
      [`${secured}?sslmode=verify-full`, 'Name the file of its CA with sslrootcert'],
      [`${secured}?sslmode=verify-full&sslrootcert=${file('ca.crt')}`, 'certificate is for another host'],
      [`${secured}?sslmode=verify-ca&sslrootcert=${file('missing.crt')}`, 'missing.crt, which does not exist'],
      [`${secured}?sslmode=required`, 'sslmode is "required"'],
    ]) {
      const error = await openSiteStore(url, { create: true }).catch((thrown) => thrown);
      expect(error.message).toContain(message);
      expect(error.message).not.toContain('hunter2');
    }
  });
});
