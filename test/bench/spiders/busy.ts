import Bench from '../../../src/cli/commands/bench/spider.js';

/** The shop's spider with a fixed amount of arithmetic for each page. */
export default class Busy extends Bench {
  sum = 0;

  parseProduct(response) {
    let sum = 0;
    for (let step = 1; step < 4e6; step++) sum = (Math.imul(sum, 31) + step) % 1000003;
    this.sum += sum;
    return super.parseProduct(response);
  }
}
