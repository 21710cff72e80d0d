import { DropItem, type Item, type ItemPipeline } from 'tscrapy';

/** Turns a price such as "€12.50" into a number, and drops items whose price is none. */
export class PricePipeline implements ItemPipeline {
  processItem(item: Item): Item {
    if (typeof item.price !== 'string') return item;
    const price = parseFloat(item.price.replace('€', ''));
    if (Number.isNaN(price)) throw new DropItem(`"${item.price}" is not a price`);
    return { ...item, price };
  }
}
