export { FilesPipeline } from './files-pipeline.js';
export { ImagesPipeline } from './images-pipeline.js';
export type { MediaResult, StoredMedia } from './media-pipeline.js';
