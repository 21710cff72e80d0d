from scrapy.linkextractors import LinkExtractor
from scrapy.spiders import CrawlSpider, Rule


class Manual(CrawlSpider):
    name = "manual"
    custom_settings = {"CONCURRENT_REQUESTS": 32, "CONCURRENT_REQUESTS_PER_DOMAIN": 32, "ROBOTSTXT_OBEY": True}
    rules = [Rule(LinkExtractor(allow=r"^http://127\.0\.0\.1:\d{5}/.*\.html"), callback="parse_page", follow=True)]

    @property
    def start_urls(self):
        return [self.startUrls]

    def parse_page(self, response):
        return {
            "url": response.url.split("#")[0],
            "title": response.css("title::text").get(),
            "headings": len(response.css("h2")),
        }
