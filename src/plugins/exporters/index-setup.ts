import type { CrawlerContext } from '../../api/context.js';
import { errorCode, toError, TscrapyError } from '../../base/errors/errors.js';
import { explainErrorAnswer, parseAnswer, type ElasticsearchError } from './bulk-answer.js';
import { callTarget, type TargetCall } from './call-target.js';
import { isTransientStatus } from './target.js';

/**
 * The time limit of a request that only reads. The crawl's start waits for such requests, and a proxy that forwards
 * only `_bulk` may never answer them.
 */
const LOOKUP_TIMEOUT_SECONDS = 10;

/**
 * The mappings of a new index. Without them, the server fixes a field's type by its first value: a heading such as
 * 2026-05-01 makes a date, which rejects later headings, and a price of 10 makes an integer, which indexes 10.99 as 10.
 * There are only dynamic rules, so a field that an index template declares keeps its type.
 */
const MAPPINGS = {
  date_detection: false,
  dynamic_templates: [
    {
      tscrapy_url: {
        path_match: 'url',
        match_mapping_type: 'string',
        // The default leaves values of over 256 characters out of `url.keyword`.
        mapping: { type: 'text', fields: { keyword: { type: 'keyword', ignore_above: 8191 } } },
      },
    },
    {
      tscrapy_last_modified: {
        path_match: 'lastModified',
        match_mapping_type: 'string',
        mapping: { type: 'date', ignore_malformed: true },
      },
    },
    { tscrapy_integers: { match_mapping_type: 'long', mapping: { type: 'double' } } },
    { tscrapy_fractions: { match_mapping_type: 'double', mapping: { type: 'double' } } },
  ],
};

export interface IndexSetupOptions {
  readonly server: URL;
  readonly index: string;
  readonly headers: Readonly<Record<string, string>>;
  /** Called when the index is known to have none of the items of earlier crawls, so that those can be sent again. */
  readonly onMissing: () => Promise<void>;
}

interface IndexTemplate {
  readonly index_patterns?: unknown;
  readonly mappings?: object;
}

interface SetupResponse {
  /** 0 if the request got no response. */
  readonly status: number;
  readonly json: {
    readonly error?: ElasticsearchError;
    readonly template?: IndexTemplate;
    readonly acknowledged?: boolean;
  };
  readonly description: string;
}

/** The answer to a lookup has an entry for the index, or for each index behind an alias. */
type IndexSettings = Partial<Record<string, { settings?: { index?: { uuid?: string } } }>>;

const isNotFound = ({ json }: SetupResponse): boolean => json.error?.type === 'index_not_found_exception';
const isTransient = ({ status }: SetupResponse): boolean => status === 0 || isTransientStatus(status);
const hasMappings = (template: IndexTemplate | undefined): boolean => Object.keys(template?.mappings ?? {}).length > 0;

/**
 * Creates an Elasticsearch index if it is missing. No answer of the server makes `run` fail: a user or a proxy may
 * allow only `_bulk`, and the first batch reports what is really wrong.
 *
 * `ElasticsearchOutput` calls `run` before its first batch, and `checkNotDeleted` at the end of the run.
 */
export class IndexSetup {
  private readonly path: string;
  /**
   * The id of the index at the start. It is unknown for an alias, and if the user may not read the index's settings.
   */
  private uuid: string | undefined;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly options: IndexSetupOptions,
  ) {
    this.path = encodeURIComponent(options.index);
  }

  /**
   * Creates the index if necessary. Returns `false` if the server was unavailable, so that this must be tried again.
   */
  async run(): Promise<boolean> {
    const { logger } = this.crawler;
    const { index, onMissing } = this.options;
    const lookup = await this.lookUp();
    if (isTransient(lookup)) return false;
    this.uuid = this.uuidIn(lookup);
    const isMissing = isNotFound(lookup);
    const isLookupForbidden = lookup.status === 403 && lookup.json.error?.type === 'security_exception';
    // A user who may not look the index up may still be allowed to create it, so that is tried too.
    if (!isMissing && !isLookupForbidden) return true;

    // `onMissing` is called before the index is created. Once it exists, no later run or other worker could tell that
    // it was missing, so a crash at that point would hide the loss.
    if (isMissing) await onMissing();
    const usesTemplate = await this.hasTemplateMappings();
    const creation = await this.call('PUT', this.path, usesTemplate ? {} : { mappings: MAPPINGS });
    if (isTransient(creation)) return false;
    if (creation.json.acknowledged !== undefined) {
      // The lookup was forbidden, so only the successful creation shows that the index was missing.
      if (!isMissing) await onMissing();
      logger.info(`Created the index "${index}"${usesTemplate ? ' with the mapping of its template' : ''}.`);
    } else if (isMissing && creation.json.error?.type !== 'resource_already_exists_exception') {
      logger.warn(
        `The index "${index}" is missing, and could not be created: ${creation.description}. If the server creates it by itself, it guesses the type of each field from its first value.`,
      );
    }
    if (isMissing) this.uuid = this.uuidIn(await this.lookUp());
    return true;
  }

  /**
   * Throws if the index has been deleted since `run`. No batch reveals that, because by default the server answers the
   * next one by creating an empty index.
   */
  async checkNotDeleted(): Promise<void> {
    if (this.uuid === undefined) return;
    const lookup = await this.lookUp();
    const uuid = this.uuidIn(lookup);
    const isReplaced = uuid !== undefined && uuid !== this.uuid;
    if (!isReplaced && !isNotFound(lookup)) return;
    await this.options.onMissing();
    throw new TscrapyError(
      `The index "${this.options.index}" was deleted during the crawl, with the items that it held. Crawl again. If the server has made a new index by itself, delete that first, so that tscrapy can create it with its mapping.`,
    );
  }

  /** Asks for the index's id. It does not use HEAD, whose 404 has no body by which to distinguish it from a proxy's. */
  private lookUp(): Promise<SetupResponse> {
    return this.call('GET', `${this.path}/_settings/index.uuid`);
  }

  private uuidIn(lookup: SetupResponse): string | undefined {
    return (lookup.json as IndexSettings)[this.options.index]?.settings?.index?.uuid;
  }

  /** Whether an index template would give the index a mapping. Templates that the user may not read count as none. */
  private async hasTemplateMappings(): Promise<boolean> {
    const { template } = (await this.call('POST', `_index_template/_simulate_index/${this.path}`)).json;
    // A composable template overrides all legacy ones, which the simulation does not cover.
    if (template) return hasMappings(template);
    const legacy = await this.call('GET', '_template');
    if (legacy.status !== 200) return false;
    const templates = Object.values(legacy.json) as (IndexTemplate | undefined)[];
    return templates.some(
      (candidate) => hasMappings(candidate) && matchesAny(candidate?.index_patterns, this.options.index),
    );
  }

  private async call(method: TargetCall['method'], path: string, json?: object): Promise<SetupResponse> {
    const { server, headers } = this.options;
    const url = new URL(server);
    url.pathname = `${url.pathname.replace(/\/$/, '')}/${path}`;
    // The parameters that the user gives, such as a pipeline, may be ones that only `_bulk` knows.
    url.search = '';
    const timeout = this.crawler.settings.get('OUTBOX_TIMEOUT');
    try {
      const { statusCode: status, body } = await callTarget(this.crawler, {
        method,
        url,
        headers: { ...headers, ...(json && { 'content-type': 'application/json' }) },
        body: json && JSON.stringify(json),
        timeoutSeconds: method === 'PUT' ? timeout : Math.min(timeout, LOOKUP_TIMEOUT_SECONDS),
      });
      return {
        status,
        json: parseAnswer(body) ?? {},
        description: explainErrorAnswer(body) ?? `HTTP status ${status}`,
      };
    } catch (error) {
      // The error's message is not used, since it may repeat the URL, which may contain a secret.
      const description = errorCode(error) ?? toError(error).name;
      this.crawler.logger.debug(`${method} ${path} got no answer from ${server.origin}: ${description}.`);
      return { status: 0, json: {}, description };
    }
  }
}

/** Whether any of a template's patterns matches the index's name. Only `*` is special in a pattern. */
function matchesAny(patterns: unknown, index: string): boolean {
  if (!Array.isArray(patterns)) return false;
  return patterns.some((pattern) => {
    const source = String(pattern)
      .replace(/[\\^$.+?()[\]{}|]/g, '\\$&')
      .replaceAll('*', '.*');
    return new RegExp(`^${source}$`).test(index);
  });
}
