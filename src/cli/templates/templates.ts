// The source code that `tscrapy genspider` and `tscrapy startproject` generate.

/** The values that a spider's template is filled with. */
export interface SpiderFields {
  readonly className: string;
  /** `name`, `domain` and `url` are string literals, with their quotes. */
  readonly name: string;
  readonly domain: string;
  readonly url: string;
  /** The URL with no quotes, escaped so that it cannot end a doc comment. */
  readonly contractUrl: string;
}

/** Returns the doc comment of a callback, with the tags that `tscrapy check` runs as a test. */
const contractComment = ({ contractUrl }: SpiderFields): string => `  /**
   * @url ${contractUrl}
   * @returns items 1
   * @scrapes url
   */`;

/** Returns the URL as a string literal if it looks like a sitemap's, and otherwise the URL of its site's robots.txt. */
function sitemapUrl({ url, contractUrl }: SpiderFields): string {
  const looksLikeSitemap = /sitemap|\.(?:xml|gz|txt)$/i.test(new URL(contractUrl).pathname);
  if (looksLikeSitemap) return url;
  const robotsUrl = new URL('/robots.txt', contractUrl).href;
  return `'${robotsUrl.replaceAll("'", "\\'")}'`;
}

const YIELD_ITEM = "    yield { url: response.url, title: response.css('title::text').get() };";

/** The templates of `tscrapy genspider`, by the name that `--template` takes. */
export const spiderTemplates: Readonly<Record<string, (fields: SpiderFields) => string>> = {
  basic: (fields) => `import { Spider, type Response } from 'tscrapy';

export default class ${fields.className} extends Spider {
  name = ${fields.name};
  allowedDomains = [${fields.domain}];
  startUrls = [${fields.url}];

${contractComment(fields)}
  *parse(response: Response) {
${YIELD_ITEM}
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

${contractComment(fields)}
  *parsePage(response: Response) {
${YIELD_ITEM}
  }
}
`,
  sitemap: (fields) => `import { SitemapSpider, type Response } from 'tscrapy';

export default class ${fields.className} extends SitemapSpider {
  name = ${fields.name};
  allowedDomains = [${fields.domain}];
  // A robots.txt leads to the sitemaps that it names. Those can be listed here too.
  sitemapUrls = [${sitemapUrl(fields)}];

${contractComment(fields)}
  *parse(response: Response) {
${YIELD_ITEM}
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

${contractComment(fields)}
  *parse(response: Response) {
${YIELD_ITEM}
  }
}
`,
};

/**
 * Returns the files of a new project, by their paths. `dependency` is the version specifier of tscrapy in its
 * package.json.
 */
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
