import { Spider, type DownloadError, type Request, type Response } from 'tscrapy';

/** Reports how each download has ended. */
export default class Pages extends Spider {
  name = 'pages';

  parse({ address, protocol, text }: Response) {
    return { path: address.pathname, outcome: `${protocol} ${text}` };
  }

  errback(error: Error, request: Request) {
    return { path: request.address.pathname, outcome: (error as DownloadError).code };
  }
}
