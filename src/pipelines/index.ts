export { FilesPipeline } from './files-pipeline.js';
export { ImagesPipeline } from './images-pipeline.js';
export type { MediaDownload, MediaResult, StoredMedia } from './media-pipeline.js';
