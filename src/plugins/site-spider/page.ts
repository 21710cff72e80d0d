/** What the site spider gives for a page. */
export interface SitePage {
  url: string;
  status: number;
  /** `text/html` or `application/pdf`, as a rule. */
  type: string | null;
  title: string | null;
  description: string | null;
  language: string | null;
  headings: string[];
  /** The main text, with a line for each block. */
  text: string;
  /** In ISO 8601. */
  lastModified: string | null;
  /** Only for a page that the ledger knew, and that now answers 404 or 410. */
  gone?: true;
}

/** The fields that come from a page's body. */
export type Content = Pick<SitePage, 'title' | 'description' | 'language' | 'headings' | 'text' | 'lastModified'>;

export const noContent = (): Content => ({
  title: null,
  description: null,
  language: null,
  headings: [],
  text: '',
  lastModified: null,
});

/** Text on one line, or `null` if there is none. */
export const oneLine = (text: unknown): string | null =>
  (typeof text === 'string' && text.replace(/\s+/g, ' ').trim()) || null;

/** Only ISO 8601 and HTTP dates are taken, since `01/02/2024` has two readings. One with no zone is in UTC. */
export function toIsoDate(written: string | null | undefined): string | null {
  const text = written?.trim().slice(0, 100) ?? '';
  if (!/^(?:\d{4}-\d\d-\d\d|[a-z]{3,9}, )/i.test(text)) return null;
  const time = Date.parse(/^\S{10}[T ][\d:.]+$/.test(text) ? `${text}Z` : text);
  return Number.isNaN(time) ? null : new Date(time).toISOString();
}
