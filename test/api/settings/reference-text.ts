// The prose of docs/settings.md. The tables come from the settings' definitions.

export const INTRODUCTION = `# Settings reference

This page lists every built-in setting. You can set one in the project's config file, in a spider's \`customSettings\`, or on the command line, where lists and objects are JSON. [Projects](projects.md#settings) says which of these takes precedence.

\`\`\`sh
tscrapy crawl books -s DOWNLOAD_DELAY=0.5 -s 'RETRY_HTTP_CODES=[500,503]'
\`\`\`

A _host_ is one host name, such as \`www.example.com\`. A _domain_ includes its subdomains. A _stored crawl_ is one that is kept in a job directory or in Redis, and so can be resumed. The [glossary](glossary.md) defines the other terms.
`;

/** The paragraph under each heading. */
export const SECTION_INTRODUCTIONS = {
  Project: 'See [Projects](projects.md) and [Contracts](contracts.md).',
  Components:
    'A component is a plug-in. Name one by its class or an instance, by the name of a built-in, or as `"./file.ts#Export"`. In the first four settings, each entry is a component, `[component, order]` to choose its position (lower numbers come first, and the default is 500), or `[component, null]` to remove it. The other settings take one component. See [Components](components.md).',
  Scheduling: 'See [Downloads](downloads.md#host-limits).',
  'The job directory':
    'See [Resuming a crawl](jobs.md). A _dead letter_ is a failed request or item that a stored crawl keeps for a retry.',
  Failures: 'See [Failures](failures.md).',
  Redis:
    "A crawl is kept in Redis if `SCHEDULER` is `RedisScheduler`. The flag `--redis URL` sets both that and `REDIS_URL`. In the names of keys, `%(spider)s` and `%(name)s` both stand for the spider's name. See [Redis](redis.md).",
  Downloads: 'See [Downloads](downloads.md) and [Security](security.md).',
  'Proxies and certificates': 'See [Proxies](proxies.md).',
  Sessions: 'See [Sessions](sessions.md).',
  'HTTP cache': 'See [HTTP cache](cache.md).',
  AutoThrottle: 'See [Downloads](downloads.md).',
  'Redirects and retries': 'See [Downloads](downloads.md).',
  'robots.txt': 'See [Downloads](downloads.md).',
  Spiders: 'See [Spiders](spiders.md) and [Selectors](selectors.md).',
  Feeds: 'A _feed_ is an output file of items. See [Feeds](feeds.md), [Feed formats](feed-formats.md) and [S3](s3.md).',
  'Files and images': 'See [Files and images](files.md).',
  'Stats and logs': 'See [Stats](stats.md) and [Logs](projects.md#logs).',
  Limits: 'See [Limits](limits.md).',
  Reports:
    'See [Stats](stats.md), [Metrics](metrics.md), [Monitors](monitors.md), and [Collection](collection.md), which exports data about the crawl itself as JSON records.',
  'JavaScript pages': 'These apply to pages that are rendered in Chromium. See [JavaScript pages](javascript.md).',
  'Recrawls and search':
    'The _ledger_ is a database of the pages that earlier crawls have fetched. A page is _due_ when it should be fetched again. This section also covers sending items to an HTTP endpoint or to Elasticsearch. See [Recrawls](recrawls.md), [Whole sites](sites.md) and [Search and batch targets](search.md).',
  'The service':
    'The _service_ is `tscrapy serve`, and a _job_ is a crawl that it queues and runs. See [The service](serve.md).',
};
