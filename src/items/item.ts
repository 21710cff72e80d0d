/** What a spider scrapes: any object that is not a Request. */
export type Item = Record<string, unknown>;
