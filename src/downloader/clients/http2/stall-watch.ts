import type { ClientHttp2Session, ClientHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';

const CHECK_INTERVAL_MS = 2000;
/** A probe has to wait behind a request's body, which can take this many checks on a slow link. */
const CHECKS_BEHIND_UPLOAD = 15;

/**
 * Notices that Node has stopped working on an HTTP/2 connection without saying so, which would leave its streams to
 * hang until their timeout. Node 24 does that when a server breaks the protocol, as with a body that is shorter than its
 * Content-Length. Node 20 does it when the connection is reset at the moment of a write.
 *
 * Such a connection writes nothing any more. So when a connection with open streams has been quiet for a while, this
 * sends a small frame as a probe, and checks that it gets written. The server need not answer: it may merely be slow.
 */
export class StallWatch {
  private readonly timer: NodeJS.Timeout;
  private bytesRead = 0;
  private bytesWritten = 0;
  /** Whether nothing but a probe has been written or read since the connection went quiet. One probe is enough. */
  private hasProbed = false;
  /** The number of checks that have found the probe still unwritten. It is `undefined` if no probe is waiting. */
  private checksSinceProbe: number | undefined;

  constructor(
    private readonly session: ClientHttp2Session,
    private readonly socket: Socket,
    private readonly openStreams: ReadonlySet<ClientHttp2Stream>,
    private readonly onStalled: () => void,
  ) {
    this.timer = setInterval(() => this.check(), CHECK_INTERVAL_MS).unref();
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private check(): void {
    const { bytesRead, bytesWritten } = this.socket;
    const hasRead = bytesRead !== this.bytesRead;
    const hasWritten = bytesWritten !== this.bytesWritten;
    this.bytesRead = bytesRead;
    this.bytesWritten = bytesWritten;

    const wasProbeWritten = hasWritten && this.checksSinceProbe !== undefined;
    if (hasRead || hasWritten || this.openStreams.size === 0) {
      this.checksSinceProbe = undefined;
      this.hasProbed = wasProbeWritten && !hasRead;
    } else if (this.checksSinceProbe !== undefined) {
      this.checksSinceProbe += 1;
      if (this.checksSinceProbe > (this.isUploading ? CHECKS_BEHIND_UPLOAD : 0)) this.onStalled();
    } else if (!this.hasProbed) {
      this.sendProbe();
    }
  }

  private get isUploading(): boolean {
    return [...this.openStreams].some(({ writableLength }) => writableLength > 0);
  }

  private sendProbe(): void {
    const { session } = this;
    if (session.destroyed) return;
    this.hasProbed = true;
    this.checksSinceProbe = 0;
    // After a GOAWAY the open streams go on, but Node sends no PING. Empty settings serve as well.
    if (session.closed) session.settings({});
    else session.ping(ignoreAnswer);
  }
}

function ignoreAnswer(): void {}
