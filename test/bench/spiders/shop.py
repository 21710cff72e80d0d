from scrapy.linkextractors import LinkExtractor
from scrapy.spiders import CrawlSpider, Rule


class Shop(CrawlSpider):
    name = "shop"
    custom_settings = {"CONCURRENT_REQUESTS": 32, "CONCURRENT_REQUESTS_PER_DOMAIN": 32, "ROBOTSTXT_OBEY": True}
    rules = [Rule(LinkExtractor(allow="/p/"), callback="parse_product", follow=True)]

    @property
    def start_urls(self):
        return [self.startUrls]

    def parse_product(self, response):
        return {
            "id": response.css("h1::attr(data-id)").get(),
            "name": response.css("h1::text").get(),
            "price": response.css(".price::text").get(),
            "tags": response.css(".tags li::text").getall(),
            "weight": response.xpath('//th[.="Weight"]/../td/text()').get(),
        }
