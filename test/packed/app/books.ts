import { CrawlSpider, LinkExtractor, Rule, type Response } from 'tscrapy';

export default class Books extends CrawlSpider {
  name = 'books';
  rules = [
    new Rule(new LinkExtractor({ allow: /\/page\/\d+/ })),
    new Rule(new LinkExtractor({ restrictCss: '.product' }), { callback: this.parseBook }),
  ];

  *parseBook(response: Response) {
    yield { title: response.css('h1::text').get(), node: process.version };
  }
}
