import { rm, writeFile } from 'node:fs/promises';
import type { CrawlerContext } from '../api/context.js';
import { TscrapyError } from '../base/errors/errors.js';
import { importPeer } from '../base/peer.js';
import type { Request } from '../http/request.js';
import { MediaPipeline, type MediaDownload } from './media-pipeline.js';

const JPEG_MEDIA_TYPE = 'image/jpeg';

/** Loads the optional package that decodes and converts images. */
async function loadSharp(): Promise<typeof import('sharp').default> {
  const module = await importPeer('sharp', 'ImagesPipeline', () => import('sharp'));
  return module.default;
}

/** Downloads the images that an item lists in `imageUrls` to `IMAGES_STORE` as JPEG, with thumbnails. */
export class ImagesPipeline extends MediaPipeline {
  constructor(crawler: CrawlerContext) {
    super(crawler, 'IMAGES');
  }

  override async openSpider(): Promise<void> {
    // A missing package fails the crawl at its start, and not at its first image.
    await loadSharp();
    await super.openSpider();
  }

  /** Returns the path at which an image is stored. By default it is `full/`, the SHA-1 of the URL, and `.jpg`. */
  filePath(request: Request, _item: object): string {
    return `full/${this.hashOfMediaUrl(request)}.jpg`;
  }

  /** Returns the path at which a thumbnail is stored. `name` is its key in `IMAGES_THUMBS`. */
  thumbPath(request: Request, name: string, _item: object): string {
    return `thumbs/${name}/${this.hashOfMediaUrl(request)}.jpg`;
  }

  /** @internal */
  protected async storeDownloadedMedia(
    downloadPath: string,
    { path, request }: MediaDownload,
    item: object,
  ): Promise<string> {
    const { settings } = this.crawler;
    const sharp = await loadSharp();
    // The errors below are clauses, which `MediaPipeline` logs after the image's URL.
    const { format, autoOrient } = await sharp(downloadPath, { failOn: 'none' }).metadata();
    // An SVG image can refer to other files, so it is not rendered.
    if (format === 'svg') throw new TscrapyError('it is SVG, which FilesPipeline can store');
    const minWidth = settings.get('IMAGES_MIN_WIDTH');
    const minHeight = settings.get('IMAGES_MIN_HEIGHT');
    if (autoOrient.width < minWidth || autoOrient.height < minHeight) {
      throw new TscrapyError(
        `it has ${autoOrient.width}×${autoOrient.height} pixels, less than ${minWidth}×${minHeight}`,
      );
    }

    // A JPEG is accepted in spite of decoder warnings, such as a wrong scan header or a missing end, because browsers
    // show it.
    const failOn = format === 'jpeg' ? 'none' : 'warning';
    const storeAsJpeg = async (targetPath: string, [width, height]: readonly number[] = []): Promise<string> => {
      const tempPath = this.store.newTempPath();
      const image = sharp(downloadPath, { failOn }).autoOrient().flatten({ background: 'white' });
      try {
        const resized = width ? image.resize(width, height, { fit: 'inside', withoutEnlargement: true }) : image;
        // Node writes the file, because sharp's own errors do not distinguish a full disk from a broken image.
        await writeFile(tempPath, await resized.jpeg().toBuffer());
        return await this.store.put(tempPath, targetPath, JPEG_MEDIA_TYPE);
      } finally {
        await rm(tempPath, { force: true });
      }
    };
    // The full image is stored last, because a later crawl takes its presence to mean that the thumbnails exist too.
    for (const [name, size] of Object.entries(settings.get('IMAGES_THUMBS'))) {
      await storeAsJpeg(this.thumbPath(request, name, item), size);
    }
    return format === 'jpeg' ? this.store.put(downloadPath, path, JPEG_MEDIA_TYPE) : storeAsJpeg(path);
  }
}
