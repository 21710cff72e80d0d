import { CrawlSpider, LinkExtractor, Rule } from 'tscrapy';

export default class Shop extends CrawlSpider {
  name = 'shop';
  rules = [new Rule(new LinkExtractor({ allow: '/p/' }), { callback: this.parseProduct, follow: true })];

  parseProduct(response) {
    return {
      id: response.css('h1::attr(data-id)').get(),
      name: response.css('h1::text').get(),
      price: response.css('.price::text').get(),
      tags: response.css('.tags li::text').getAll(),
      weight: response.xpath('//th[.="Weight"]/../td/text()').get(),
    };
  }
}
