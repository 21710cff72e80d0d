import { crawl, Crawler, defineSettings, Request, RetryMiddleware, Spider } from 'tscrapy';
import type { CrawlerContext, DownloaderMiddleware, Response } from 'tscrapy';

declare module 'tscrapy' {
  interface RequestMeta {
    shelf?: number;
  }
}

class Sign implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {}

  processRequest(request: Request) {
    request.headers.set('X-Bot', this.crawler.settings.get('BOT_NAME').toUpperCase());
  }
}

class Pages extends Spider {
  name = 'pages';
  customSettings = { LOG_LEVEL: 'DEBUG', DOWNLOADER_MIDDLEWARES: [Sign, [RetryMiddleware, null]], MY_OWN: 1 };

  *parse(response: Response) {
    yield response.follow('next', { callback: this.parse });
    yield response.follow('1', { callback: this.parsePage, cbKwargs: { page: 1 } });
    // @ts-expect-error the argument has the wrong type
    yield response.follow('1', { callback: this.parsePage, cbKwargs: { page: '1' } });
    // @ts-expect-error the argument is missing
    yield response.follow('1', { callback: this.parsePage });
    // @ts-expect-error a key that the user has typed is checked
    yield new Request(response.url, { meta: { shelf: 'top' } });
  }

  async *parsePage(response: Response, { page }: { page: number }) {
    yield { page, title: response.css('h1::text').get('').trim() };
    // @ts-expect-error a query may find nothing
    yield { title: response.css('h1::text').get().trim() };
    yield response.follow('next', { callback: this.parsePage, cbKwargs: { page: page + 1 } });
  }
}

// @ts-expect-error a delay is a number
defineSettings({ DOWNLOAD_DELAY: 'slow' });
// @ts-expect-error there is no such order
defineSettings({ SCHEDULER_QUEUE_CLASS: 'random' });

const crawler = new Crawler(Pages, { settings: { DEPTH_LIMIT: 2 } });
crawler.signals.connect('spiderClosed', (spider, reason) => spider.name + reason.toUpperCase());
crawler.signals.connect('spiderOpened', (spider: Pages) => spider.logger.info('open'));
// @ts-expect-error there is no such signal
crawler.signals.connect('spider_closed', () => {});

for await (const { title } of crawl<{ title: string }>(Pages)) title.trim();
crawl(['http://site.test/'], { callback: (response) => ({ status: response.status }) });

// A spider without the session pool may use the names of its hooks and of its key in `meta` for anything.
export class OwnNames extends Spider {
  private openSession = 3;

  private isBlocked(url: string, limit: number) {
    return url.length > limit;
  }

  *parse({ url }: Response) {
    if (!this.isBlocked(url, this.openSession)) yield new Request(url, { meta: { session: { token: 'a' } } });
  }
}

export class Members extends Spider {
  isBlocked(response: Response) {
    return response.status === 418 || super.isBlocked(response);
  }
}
