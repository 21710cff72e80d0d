import type { CrawlerContext } from '../api/context.js';
import type { RequestMeta } from '../http/meta.js';
import type { Request } from '../http/request.js';
import { MediaPipeline, type MediaDownload } from './media-pipeline.js';

/** Downloads the files that an item lists in `fileUrls` to `FILES_STORE`, and lists them in its `files`. */
export class FilesPipeline extends MediaPipeline {
  constructor(crawler: CrawlerContext) {
    super(crawler, 'FILES');
  }

  /** By default `full/`, the SHA-1 of the URL, and its extension. */
  filePath(request: Request, _item: object): string {
    const [extension = ''] = request.address.isWeb ? (/\.[a-z\d]{1,8}$/i.exec(request.address.pathname) ?? []) : [];
    return `full/${this.idOf(request)}${extension}`;
  }

  /** @internal */
  protected override limits(): RequestMeta {
    const { settings } = this.crawler;
    return {
      downloadMaxsize: settings.get('FILES_MAXSIZE'),
      downloadTimeout: settings.get('FILES_TIMEOUT'),
      downloadWarnsize: 0,
    };
  }

  /** @internal */
  protected keep(draft: string, { path, contentType }: MediaDownload): Promise<string> {
    // That type says nothing, and a storage may do better by the extension.
    return this.store.put(draft, path, contentType === 'application/octet-stream' ? undefined : contentType);
  }
}
