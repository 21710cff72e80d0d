import { writeFileSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { Request, Spider, type Response } from 'tscrapy';

/** One value of each kind that a stored request keeps. */
const CARGO = {
  date: new Date(86_400_000),
  bytes: Buffer.from([0, 255]),
  map: new Map([['a', 1]]),
  set: new Set([2n ** 70n]),
  url: new URL('http://shop.example/'),
};

/** Page 0 sets a cookie and leads to the others. Each of those leads back to page 1, which only the seen set stops. */
export default class ShopSpider extends Spider {
  name = 'shop';
  startUrls = ['http://shop.example/0'];
  pages = 6;

  /**
   * @url http://shop.example/0
   * @returns requests 6 6
   */
  *parse() {
    this.state.cargo = CARGO;
    for (let page = 1; page <= this.pages; page++) yield this.requestFor(page);
  }

  *parsePage(response: Response, cargo: object) {
    const [title, cookie] = response.css('h1::text, p::text').getAll();
    yield { url: response.url, title, cookie, intact: isDeepStrictEqual(cargo, CARGO) };
    yield this.requestFor(1);
    if (response.url.endsWith(`/${process.env.THROW_AT}`)) throw new TypeError('a bug');
  }

  override closed() {
    writeFileSync('state.log', String(isDeepStrictEqual(this.state.cargo, CARGO)));
  }

  private requestFor(page: number): Request {
    return new Request(`http://shop.example/${page}`, { callback: this.parsePage, cbKwargs: CARGO });
  }
}
