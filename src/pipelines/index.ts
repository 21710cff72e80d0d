// The built-in item pipelines, which download the files and images whose URLs an item lists.
export { FilesPipeline } from './files-pipeline.js';
export { ImagesPipeline } from './images-pipeline.js';
export type { MediaDownload, MediaResult, StoredMedia } from './media-pipeline.js';
