import { CrawlSpider, LinkExtractor, Rule, type Item, type Response } from 'tscrapy';

/**
 * The spider of `tscrapy bench`. It follows every link of the built-in site, and scrapes five fields from each page.
 */
export default class Bench extends CrawlSpider {
  override name = 'bench';
  override customSettings = { CONCURRENT_REQUESTS: 32, CONCURRENT_REQUESTS_PER_DOMAIN: 32, HTTPPROXY_ENABLED: false };
  override rules = [new Rule(new LinkExtractor({ allow: '/p/' }), { callback: 'parseProduct', follow: true })];

  parseProduct(response: Response): Item {
    return {
      id: response.css('h1::attr(data-id)').get(),
      name: response.css('h1::text').get(),
      price: response.css('.price::text').get(),
      tags: response.css('.tags li::text').getAll(),
      weight: response.xpath('//th[.="Weight"]/../td/text()').get(),
    };
  }
}
