/**
 * Reads the answers (the bodies of the responses) of the Bulk API of Elasticsearch and OpenSearch. The API answers with
 * 200 even if actions have failed, and lists their results in the order in which they were sent. A fault of the whole
 * index is reported in the same way, on each action.
 */
import { TscrapyError } from '../../base/errors/errors.js';
import { isTransientStatus, type DeliveryResult } from './target.js';

const MAX_REASON_LENGTH = 300;

/** An error as the server describes it in JSON. */
export interface ElasticsearchError {
  readonly type?: string;
  readonly reason?: string;
}

/** What the Bulk API says of one action. */
interface ActionResult {
  readonly status?: number;
  readonly error?: ElasticsearchError;
}

/** The parts of any answer of the server that are read here. */
interface BulkAnswer {
  readonly error?: ElasticsearchError;
  readonly items?: ({ index?: ActionResult; delete?: ActionResult } | null)[];
}

/** The statuses that may be due to one document. Any other lasting status is due to the index or the server. */
const DOCUMENT_STATUSES = new Set([400, 409, 413, 422]);

/** Errors that are due to the index or the server even if their status is 400, each with its fix. */
const TARGET_FAULTS: readonly { type: string; reason?: RegExp; advice: string }[] = [
  { type: 'cluster_block_exception', reason: /disk|allow.delete/i, advice: 'Free disk space on the server' },
  { type: 'cluster_block_exception', advice: 'Remove the block' },
  { type: 'index_closed_exception', advice: 'Open the index' },
  { type: 'index_not_found_exception', advice: 'Create the index, or correct ELASTICSEARCH_INDEX' },
  { type: 'invalid_index_name_exception', advice: 'Correct ELASTICSEARCH_INDEX' },
  { type: 'security_exception', advice: 'Check the credentials, and that they may index and delete documents' },
  { type: 'validation_exception', advice: 'Change that setting of the index or the cluster' },
  { type: 'routing_missing_exception', advice: 'Use an index that needs no routing' },
  { type: 'illegal_argument_exception', reason: /^no write index/, advice: 'Give the alias a write index' },
  { type: 'illegal_argument_exception', reason: /^only write ops/, advice: 'Use an index, not a data stream' },
  { type: 'illegal_argument_exception', reason: /^pipeline with id .* not exist/, advice: 'Create the pipeline' },
  { type: 'illegal_argument_exception', reason: /^Validation Failed.*shards/, advice: 'Allow more shards' },
  { type: 'illegal_argument_exception', reason: /^alias \[.*routing/i, advice: 'Correct the routing of the alias' },
];

/**
 * Sorts the records of a batch by what became of them. A record is the text of one action, with its document if it has
 * one. Throws if the answer does not say, with a clause about the server that the caller puts into its own message.
 */
export function readBulkAnswer(body: string, records: readonly string[]): DeliveryResult {
  const entries = parseAnswer<BulkAnswer>(body)?.items;
  if (!Array.isArray(entries) || entries.length !== records.length) {
    throw new TscrapyError('its answer is not that of the Bulk API. Check ELASTICSEARCH_URL');
  }
  const toRetry: string[] = [];
  const rejected: string[] = [];
  const reasons: DeliveryResult['reasons'] = {};
  let targetFault: string | undefined;
  for (const [index, entry] of entries.entries()) {
    const { status = 0, error } = entry?.index ?? entry?.delete ?? {};
    const hadNothingToDelete = status === 404 && entry?.delete && !error;
    if ((status >= 200 && status < 300) || hadNothingToDelete) continue;
    const record = records[index]!;
    const reason = error ? `status ${status}, ${describeError(error)}` : `status ${status}`;
    if (isTransientStatus(status)) {
      toRetry.push(record);
      reasons.toRetry ??= reason;
    } else if (DOCUMENT_STATUSES.has(status) && !(error && adviceFor(error))) {
      rejected.push(record);
      reasons.rejected ??= reason;
    } else {
      // The index or the server is at fault. The record is sound, so it is kept for a run after the repair.
      toRetry.push(record);
      targetFault ??= reason;
    }
  }
  reasons.toRetry = targetFault ?? reasons.toRetry;
  return { toRetry, rejected, reasons, isTargetFault: targetFault !== undefined };
}

/** Describes the error in the body of an answer with an error status, if the server itself has sent it. */
export function explainErrorAnswer(body: string): string | undefined {
  const error = parseAnswer<BulkAnswer>(body)?.error;
  return error?.type ? describeError(error) : undefined;
}

/** Returns the object in an answer's body, or nothing if a proxy or another server has sent something else. */
export function parseAnswer<T extends object>(body: string): T | undefined {
  try {
    const value: unknown = JSON.parse(body);
    return typeof value === 'object' && value !== null ? (value as T) : undefined;
  } catch {
    return undefined;
  }
}

function describeError(error: ElasticsearchError): string {
  const reason = error.reason?.slice(0, MAX_REASON_LENGTH).replace(/[.;]$/, '');
  const description = [error.type, reason].filter(Boolean).join(', ');
  const advice = adviceFor(error);
  return advice ? `${description}. ${advice}` : description;
}

/** Returns the fix for an error, if it is one of `TARGET_FAULTS`. */
function adviceFor({ type, reason }: ElasticsearchError): string | undefined {
  return TARGET_FAULTS.find((fault) => fault.type === type && (fault.reason?.test(reason ?? '') ?? true))?.advice;
}
