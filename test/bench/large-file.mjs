// Downloads one large file through FilesPipeline. `node large-file.mjs [MEGABYTES]`
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { crawl, FilesPipeline } from 'tscrapy';

const [megabytes = 2048, url] = process.argv.slice(2);

if (url) {
  const settings = { ITEM_PIPELINES: [FilesPipeline], FILES_STORE: 'files', LOG_LEVEL: 'WARNING' };
  for await (const { files } of crawl('data:,', { callback: () => ({ fileUrls: [url] }), settings })) {
    console.log(JSON.stringify({ ...files[0], peak: Math.round(process.resourceUsage().maxRSS / 1024) }));
  }
} else {
  const [{ scratch, timed }, { statSync }] = await Promise.all([import('./harness.mjs'), import('node:fs')]);
  const chunks = Array(Number(megabytes)).fill(Buffer.alloc(1024 * 1024, 'x'));
  const server = createServer(({ url: path }, response) =>
    path === '/file' ? Readable.from(chunks).pipe(response) : response.writeHead(404).end(),
  );
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { seconds, output } = await timed(
    import.meta.filename,
    megabytes,
    `http://127.0.0.1:${server.address().port}/file`,
  );
  server.close();
  const { path, peak } = JSON.parse(output);
  if (statSync(`${scratch}/files/${path}`).size !== megabytes * 1024 * 1024) throw new Error('The file is not whole');
  console.log(`A file of ${megabytes} MB: ${seconds.toFixed(1)} s, ${peak} MB at peak`);
}
