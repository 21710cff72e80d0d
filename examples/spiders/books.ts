import { CrawlSpider, LinkExtractor, Rule, type Response } from 'tscrapy';

/** Follows the shop's pages by rules, and scrapes every book. */
export default class Books extends CrawlSpider {
  name = 'books';
  startUrls = ['http://127.0.0.1:8900/'];
  rules = [
    new Rule(new LinkExtractor({ allow: /\/page\/\d+/ })),
    new Rule(new LinkExtractor({ restrictCss: '.product' }), { callback: this.parseBook }),
  ];

  /**
   * @url http://127.0.0.1:8900/book/4
   * @returns items 1 1
   * @scrapes title, price, topics, pages
   */
  *parseBook(response: Response) {
    yield {
      title: response.css('h1::text').get(),
      price: response.css('.price::text').get(),
      topics: response.css('.topics li::text').getAll(),
      pages: Number(response.xpath('//th[.="Pages"]/../td/text()').get()),
      url: response.url,
    };
  }
}
