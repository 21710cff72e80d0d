import type { CrawlerContext } from '../api/context.js';
import type { RequestMeta } from '../http/meta.js';
import type { Request } from '../http/request.js';
import { MediaPipeline, type MediaDownload } from './media-pipeline.js';

/**
 * Downloads the files that an item lists in `fileUrls` to `FILES_STORE`, and lists the stored files in its field
 * `files`.
 */
export class FilesPipeline extends MediaPipeline {
  constructor(crawler: CrawlerContext) {
    super(crawler, 'FILES');
  }

  /**
   * Returns the path at which a file is stored. By default it is `full/`, the SHA-1 of the URL, and the URL's
   * extension.
   */
  filePath(request: Request, _item: object): string {
    const { isWeb, pathname } = request.address;
    const extensionMatch = isWeb ? /\.[a-z\d]{1,8}$/i.exec(pathname) : null;
    const extension = extensionMatch?.[0] ?? '';
    return `full/${this.hashOfMediaUrl(request)}${extension}`;
  }

  /** @internal */
  protected override defaultDownloadLimits(): RequestMeta {
    const { settings } = this.crawler;
    return {
      downloadMaxsize: settings.get('FILES_MAXSIZE'),
      downloadTimeout: settings.get('FILES_TIMEOUT'),
      // The warning is about bodies that fill the memory, and these go straight to the disk.
      downloadWarnsize: 0,
    };
  }

  /** @internal */
  protected storeDownloadedMedia(tempPath: string, { path, contentType }: MediaDownload): Promise<string> {
    // This generic type says nothing, and the storage may find a better one from the extension.
    const knownType = contentType === 'application/octet-stream' ? undefined : contentType;
    return this.store.put(tempPath, path, knownType);
  }
}
