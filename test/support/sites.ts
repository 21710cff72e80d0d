import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { SearchReader, SiteSpider } from 'tscrapy';
import { describe } from 'vitest';
import { folder, run } from './crawling.js';
import { hasPostgres, postgresServer } from './postgres.js';
import { reply, site } from './site.js';

export const page = (title, body = '', head = '') =>
  `<html><head><title>${title}</title>${head}</head><body>${body}</body></html>`;

export const sitemap = (...entries) =>
  `<urlset>${entries.map(([loc, lastmod]) => `<url><loc>${loc}</loc>${lastmod ? `<lastmod>${lastmod}</lastmod>` : ''}</url>`).join('')}</urlset>`;

/** A site whose `pages` can be changed, and which answers If-None-Match. `take()` gives what it has answered since. */
export async function changingSite(pages) {
  const answered = [];
  const serve = (hit, response) => {
    const content = pages[hit.path];
    const path = hit.path;
    if (!/robots|sitemap/.test(path)) response.on('finish', () => answered.push(`${response.statusCode} ${path}`));
    if (typeof content !== 'string') return (content ?? reply(404))(hit, response);
    const ETag = `"${createHash('md5').update(content).digest('hex')}"`;
    return hit.headers['if-none-match'] === ETag
      ? reply(304, '', { ETag })(hit, response)
      : reply(200, content, { ETag })(hit, response);
  };
  const server = await site({ '*': serve, '/robots.txt': serve });
  return Object.assign(server, { take: () => answered.splice(0).sort() });
}

export const pathsOf = (items) => items.map(({ url }) => url.replace(/^\w+:\/\/[^/]+/, '')).sort();

/** Runs the site spider. `paths` are those of its items. */
export async function crawlSite(url, args = {}, settings = {}) {
  const result = await run(SiteSpider, settings, { args: { urls: [url], ...args } });
  return { ...result, paths: pathsOf(result.items) };
}

export async function search(store, words, options) {
  const reader = await SearchReader.open(store);
  return reader.search(words, options).finally(() => reader.close());
}

/** Runs a suite over both databases. It gets a function that gives the place of a new store, and whether that is PostgreSQL. */
export function overBothStores(suite) {
  describe('SQLite', () => suite(async () => join(folder(), 'site.db'), false));
  describe.skipIf(!hasPostgres)('PostgreSQL', () => suite(postgresServer(), true));
}

/** A PDF of one page with one line of text. */
export function pdf(text, info = '') {
  const stream = `BT /F1 12 Tf 20 100 Td (${text}) Tj ET`;
  const objects = [
    '<< /Type /Catalog /Pages 2 0 R /Lang (en-GB) >>',
    '<< /Type /Pages /Kids [3 0 R] /Count 1 >>',
    '<< /Type /Page /Parent 2 0 R /MediaBox [0 0 600 200] /Contents 4 0 R /Resources << /Font << /F1 5 0 R >> >> >>',
    `<< /Length ${stream.length} >>\nstream\n${stream}\nendstream`,
    '<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>',
    `<< ${info} >>`,
  ];
  let file = '%PDF-1.4\n';
  const offsets = objects.map((object, index) => [file.length, (file += `${index + 1} 0 obj\n${object}\nendobj\n`)][0]);
  const table = offsets.map((offset) => `${String(offset).padStart(10, '0')} 00000 n \n`).join('');
  return `${file}xref\n0 7\n0000000000 65535 f \n${table}trailer\n<< /Size 7 /Root 1 0 R /Info 6 0 R >>\nstartxref\n${file.length}\n%%EOF`;
}
