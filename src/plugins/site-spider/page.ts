import { parseHttpDate } from '../../http/headers/http-date.js';

/** The item that `SiteSpider` yields for a page. */
export interface SitePage {
  url: string;
  status: number;
  /** The media type, which is usually `text/html` or `application/pdf`. */
  type: string | null;
  title: string | null;
  description: string | null;
  language: string | null;
  headings: string[];
  /** The main text, with one line for each block. */
  text: string;
  /** When the page last changed, in ISO 8601. */
  lastModified: string | null;
  /**
   * Set only for a page that an earlier crawl has recorded in the ledger of known pages (`LEDGER`), and that now
   * answers 404 or 410.
   */
  gone?: true;
}

/** The fields that come from a page's body. */
export type PageContent = Pick<SitePage, 'title' | 'description' | 'language' | 'headings' | 'text' | 'lastModified'>;

/** Returns the content of a page that has none, or that cannot be read. */
export const emptyContent = (): PageContent => ({
  title: null,
  description: null,
  language: null,
  headings: [],
  text: '',
  lastModified: null,
});

/** Collapses white space. Returns `null` if the value is blank or not a string. */
export function toSingleLine(text: unknown): string | null {
  if (typeof text !== 'string') return null;
  return text.replace(/\s+/g, ' ').trim() || null;
}

const MAX_DATE_LENGTH = 100;
const ISO_DATE_START = /^\d{4}-\d\d-\d\d/;
const TIME_WITHOUT_ZONE = /^\S{10}[T ][\d:.]+$/;

/**
 * Converts an ISO 8601 or HTTP date to ISO 8601. Any other text yields `null`, because a date such as `01/02/2024` is
 * ambiguous. A time without a zone is read as UTC.
 */
export function toIsoDate(written: string | null | undefined): string | null {
  const text = written?.trim().slice(0, MAX_DATE_LENGTH) ?? '';
  const withZone = TIME_WITHOUT_ZONE.test(text) ? `${text}Z` : text;
  const time = ISO_DATE_START.test(text) ? Date.parse(withZone) : (parseHttpDate(text) ?? NaN);
  return Number.isNaN(time) ? null : new Date(time).toISOString();
}
