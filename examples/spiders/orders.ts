import { FormRequest, Spider, type Response } from 'tscrapy';

/** Logs in through the shop's form, then reads the orders page by page. */
export default class Orders extends Spider {
  name = 'orders';
  startUrls = ['http://127.0.0.1:8900/login'];
  user = 'demo';
  password = 'demo';

  /**
   * @url http://127.0.0.1:8900/login
   * @returns_request
   */
  parse(response: Response) {
    const formData = { user: this.user, password: this.password };
    return FormRequest.fromResponse(response, { formData, callback: this.parseOrders, cbKwargs: { page: 1 } });
  }

  /**
   * @after parse
   * @returns items 10 10
   * @returns requests 1 1
   * @scrapes page, id, title
   */
  *parseOrders(response: Response, { page }: { page: number }) {
    for (const order of response.css('.order')) {
      yield { page, id: order.attrib['data-id'], title: order.css('a::text').get() };
    }
    yield* response.followAll(response.css('a.next'), { callback: this.parseOrders, cbKwargs: { page: page + 1 } });
  }
}
