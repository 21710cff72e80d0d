import { Spider, type Response } from 'tscrapy';

export default class Messy extends Spider {
  name = 'messy';

  parse(response: Response) {
    return { url: response.url, value: response.css('#v::text').get() };
  }
}
