/** What a spider's template is filled with. Each text is ready to stand in TypeScript source. */
export interface SpiderFields {
  readonly className: string;
  readonly name: string;
  readonly domain: string;
  readonly url: string;
  /** The URL, for a doc comment. */
  readonly contractUrl: string;
}

const contract = ({ contractUrl }: SpiderFields): string => `  /**
   * @url ${contractUrl}
   * @returns items 1
   * @scrapes url
   */`;

/** The URL itself if it looks like a sitemap's, and otherwise its site's robots.txt. */
const sitemapUrl = ({ url, contractUrl }: SpiderFields): string =>
  /sitemap|\.(?:xml|gz|txt)$/i.test(new URL(contractUrl).pathname)
    ? url
    : `'${new URL('/robots.txt', contractUrl).href.replaceAll("'", "\\'")}'`;

const ITEM = "    yield { url: response.url, title: response.css('title::text').get() };";

export const spiderTemplates: Readonly<Record<string, (fields: SpiderFields) => string>> = {
  basic: (fields) => `import { Spider, type Response } from 'tscrapy';

export default class ${fields.className} extends Spider {
  name = ${fields.name};
  allowedDomains = [${fields.domain}];
  startUrls = [${fields.url}];

${contract(fields)}
  *parse(response: Response) {
${ITEM}
  }
}
`,
  crawl: (fields) => `import { CrawlSpider, LinkExtractor, Rule, type Response } from 'tscrapy';

export default class ${fields.className} extends CrawlSpider {
  name = ${fields.name};
  allowedDomains = [${fields.domain}];
  startUrls = [${fields.url}];
  // Narrow it with options such as { allow: /\\/items\\// }.
  rules = [new Rule(new LinkExtractor(), { callback: this.parsePage, follow: true })];

${contract(fields)}
  *parsePage(response: Response) {
${ITEM}
  }
}
`,
  sitemap: (fields) => `import { SitemapSpider, type Response } from 'tscrapy';

export default class ${fields.className} extends SitemapSpider {
  name = ${fields.name};
  allowedDomains = [${fields.domain}];
  // A robots.txt leads to the sitemaps that it names. Those can be listed here too.
  sitemapUrls = [${sitemapUrl(fields)}];

${contract(fields)}
  *parse(response: Response) {
${ITEM}
  }
}
`,
  redis: (fields) => `import type { Response } from 'tscrapy';
import { RedisPipeline, RedisSpider } from 'tscrapy/redis';

/** Run it with \`tscrapy crawl --redis URL\`, and give it pages with \`tscrapy redis push\`. */
export default class ${fields.className} extends RedisSpider {
  name = ${fields.name};
  allowedDomains = [${fields.domain}];
  customSettings = { ITEM_PIPELINES: [RedisPipeline] };

${contract(fields)}
  *parse(response: Response) {
${ITEM}
  }
}
`,
};

/** The files of a new project, by their paths. `dependency` is what its package.json says of tscrapy. */
export function projectFiles(name: string, dependency: string): Record<string, string> {
  const json = (value: object): string => `${JSON.stringify(value, null, 2)}\n`;
  return {
    'package.json': json({
      name: name.toLowerCase(),
      private: true,
      type: 'module',
      scripts: { start: 'tscrapy crawl example -O output/example.jsonl', test: 'tscrapy check', typecheck: 'tsc' },
      dependencies: { tscrapy: dependency },
      devDependencies: { typescript: '~6.0.3' },
    }),
    'tsconfig.json': json({
      compilerOptions: { target: 'es2023', module: 'nodenext', strict: true, skipLibCheck: true, noEmit: true },
    }),
    '.gitignore': 'node_modules\n.tscrapy\noutput\n',
    'tscrapy.config.ts': `import { defineSettings } from 'tscrapy';

export default defineSettings({
  BOT_NAME: '${name}',
  // Add a way to reach you, as in '${name} (+https://example.org/bot)'.
  USER_AGENT: '${name}',
  CONCURRENT_REQUESTS_PER_DOMAIN: 2,
});
`,
    'spiders/example.ts': `import { Spider, type Response } from 'tscrapy';

/** Its page is in its URL, so it runs with no network. \`npx tscrapy genspider\` makes one for a real site. */
export default class Example extends Spider {
  name = 'example';
  startUrls = ['data:text/html,<h1>Hello</h1>'];

  /**
   * @url data:text/html,<h1>Hello</h1>
   * @scrapes heading
   */
  *parse(response: Response) {
    yield { heading: response.css('h1::text').get() };
  }
}
`,
  };
}
