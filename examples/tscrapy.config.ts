import { defineSettings } from 'tscrapy';
import { PricePipeline } from './price-pipeline.js';

export default defineSettings({
  BOT_NAME: 'examples',
  ITEM_PIPELINES: [PricePipeline],
});
