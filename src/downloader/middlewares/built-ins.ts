import type { BuiltIns, DownloaderMiddleware } from '../../api/components.js';
import { AutoThrottle } from './auto-throttle.js';
import { ChallengeMiddleware } from './challenge.js';
import { ClientProfileMiddleware } from './client-profile.js';
import { CookiesMiddleware } from './cookies.js';
import { DefaultHeadersMiddleware } from './default-headers.js';
import { AuthChallengeMiddleware, DigestAuthMiddleware } from './digest-auth.js';
import { DownloaderStats } from './downloader-stats.js';
import { HttpAuthMiddleware } from './http-auth.js';
import { HttpCacheMiddleware } from './http-cache.js';
import { HttpCompressionMiddleware } from './http-compression.js';
import { HttpProxyMiddleware } from './http-proxy.js';
import { MetaRefreshMiddleware } from './meta-refresh.js';
import { OffsiteMiddleware } from './offsite.js';
import { PageLimitMiddleware } from './page-limit.js';
import { ProxyPoolMiddleware } from './proxy-pool.js';
import { RedirectMiddleware } from './redirect.js';
import { RetryMiddleware } from './retry.js';
import { RobotsTxtMiddleware } from './robots-txt.js';
import { BlockMiddleware, SessionMiddleware } from './session.js';
import { UserAgentMiddleware } from './user-agent.js';

/** The built-in middlewares with their order. Requests pass them from low to high, and responses from high to low. */
export const downloaderMiddlewares: BuiltIns<DownloaderMiddleware> = [
  [OffsiteMiddleware, 50],
  [RobotsTxtMiddleware, 100],
  [SessionMiddleware, 250],
  [HttpAuthMiddleware, 300],
  [DefaultHeadersMiddleware, 400],
  [UserAgentMiddleware, 500],
  [RetryMiddleware, 550],
  [MetaRefreshMiddleware, 580],
  [ChallengeMiddleware, 585],
  [HttpCompressionMiddleware, 590],
  [RedirectMiddleware, 600],
  [BlockMiddleware, 610],
  [AuthChallengeMiddleware, 650],
  [CookiesMiddleware, 700],
  [ProxyPoolMiddleware, 740],
  [HttpProxyMiddleware, 750],
  [PageLimitMiddleware, 800],
  [ClientProfileMiddleware, 800],
  [DownloaderStats, 850],
  [HttpCacheMiddleware, 900],
  [AutoThrottle, 950],
  [DigestAuthMiddleware, 960],
];
