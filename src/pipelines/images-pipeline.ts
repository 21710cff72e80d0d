import { rm, writeFile } from 'node:fs/promises';
import type { CrawlerContext } from '../api/context.js';
import { TscrapyError } from '../base/errors/errors.js';
import { importPeer } from '../base/peer.js';
import type { Request } from '../http/request.js';
import { MediaPipeline, type MediaDownload } from './media-pipeline.js';

const JPEG = 'image/jpeg';

const loadSharp = async (): Promise<typeof import('sharp').default> =>
  (await importPeer('sharp', 'ImagesPipeline', () => import('sharp'))).default;

/** Downloads the images that an item lists in `imageUrls` to `IMAGES_STORE` as JPEG, with thumbnails. */
export class ImagesPipeline extends MediaPipeline {
  constructor(crawler: CrawlerContext) {
    super(crawler, 'IMAGES');
  }

  override async openSpider(): Promise<void> {
    await loadSharp();
    await super.openSpider();
  }

  /** By default `full/`, the SHA-1 of the URL, and `.jpg`. */
  filePath(request: Request, _item: object): string {
    return `full/${this.idOf(request)}.jpg`;
  }

  /** Where the thumbnail of that name goes in the store. */
  thumbPath(request: Request, name: string, _item: object): string {
    return `thumbs/${name}/${this.idOf(request)}.jpg`;
  }

  /** @internal */
  protected async keep(download: string, { path, request }: MediaDownload, item: object): Promise<string> {
    const { settings } = this.crawler;
    const sharp = await loadSharp();
    const { format, autoOrient } = await sharp(download, { failOn: 'none' }).metadata();
    // A drawing can refer to other files.
    if (format === 'svg') throw new TscrapyError('it is SVG, which FilesPipeline can store');
    const leastWidth = settings.get('IMAGES_MIN_WIDTH');
    const leastHeight = settings.get('IMAGES_MIN_HEIGHT');
    if (autoOrient.width < leastWidth || autoOrient.height < leastHeight) {
      throw new TscrapyError(
        `it has ${autoOrient.width}×${autoOrient.height} pixels, less than ${leastWidth}×${leastHeight}`,
      );
    }

    // Browsers show a JPEG whatever its decoder warns of, such as a wrong scan header or a missing end.
    const failOn = format === 'jpeg' ? 'none' : 'warning';
    const convert = async (to: string, [width, height]: readonly number[] = []): Promise<string> => {
      const draft = this.store.draft();
      const image = sharp(download, { failOn }).autoOrient().flatten({ background: 'white' });
      try {
        const sized = width ? image.resize(width, height, { fit: 'inside', withoutEnlargement: true }) : image;
        // sharp's own errors do not tell a full disk from a broken image.
        await writeFile(draft, await sized.jpeg().toBuffer());
        return await this.store.put(draft, to, JPEG);
      } finally {
        await rm(draft, { force: true });
      }
    };
    // The full image comes last, since it is what says that all are there.
    for (const [name, size] of Object.entries(settings.get('IMAGES_THUMBS'))) {
      await convert(this.thumbPath(request, name, item), size);
    }
    return format === 'jpeg' ? this.store.put(download, path, JPEG) : convert(path);
  }
}
