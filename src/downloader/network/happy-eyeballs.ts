// Opens a TCP connection to a host that has several addresses, by the "Happy Eyeballs" algorithm of RFC 8305.
//
// Attempts start one after another, alternating between IPv6 and IPv4, and the first to connect wins. Node's own
// `autoSelectFamily` abandons an attempt when it starts the next, so it never reaches a distant host whose other
// addresses are unreachable. Here the earlier attempts keep running.
import type { LookupAddress } from 'node:dns';
import net, { type Socket } from 'node:net';
import { errorCode } from '../../base/errors/errors.js';

/** The next attempt starts after this long, or as soon as an attempt fails. */
const ATTEMPT_DELAY_MS = 250;
/** A name may have dozens of addresses that never answer, and each running attempt holds a file descriptor. */
const MAX_RUNNING_ATTEMPTS = 6;
/** These errors say only that this machine cannot use an address, so the error of another address is more telling. */
const NO_ROUTE_CODES = new Set(['ENETUNREACH', 'EHOSTUNREACH', 'EADDRNOTAVAIL', 'EAFNOSUPPORT']);
const SOCKET_OPTIONS = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 1000 };

/** Returns a socket that is connected to one of `addresses`. `signal` aborts all attempts. */
export function connectToAny(addresses: readonly LookupAddress[], port: number, signal: AbortSignal): Promise<Socket> {
  signal.throwIfAborted();
  const untried = alternateFamilies(addresses);
  const running: Socket[] = [];
  const errors: Error[] = [];
  let timer: NodeJS.Timeout | undefined;

  return new Promise((resolve, reject) => {
    function stopAttempts(winner?: Socket): void {
      clearTimeout(timer);
      signal.removeEventListener('abort', abort);
      for (const socket of running.splice(0)) {
        if (socket !== winner) socket.destroy();
      }
    }

    function abort(): void {
      stopAttempts();
      reject(signal.reason as Error);
    }

    function startNextAttempt(): void {
      clearTimeout(timer);
      // The newest attempt makes room, so that the most preferred addresses keep all the time that they need.
      if (running.length >= MAX_RUNNING_ATTEMPTS) running.pop()!.destroy();
      const socket = net.connect({ ...SOCKET_OPTIONS, host: untried.shift()!.address, port });
      running.push(socket);
      // This listener stays on the winner, where it keeps an error from being unhandled until the caller listens.
      socket.on('error', (error) => handleError(socket, error));
      socket.once('connect', () => {
        stopAttempts(socket);
        resolve(socket);
      });
      if (untried.length > 0) timer = setTimeout(startNextAttempt, ATTEMPT_DELAY_MS);
    }

    function handleError(socket: Socket, error: Error): void {
      const index = running.indexOf(socket);
      if (index < 0) return;
      running.splice(index, 1);
      errors.push(error);
      if (untried.length > 0) {
        startNextAttempt();
      } else if (running.length === 0) {
        stopAttempts();
        reject(errors.find((one) => !NO_ROUTE_CODES.has(errorCode(one) ?? '')) ?? errors[0]!);
      }
    }

    startNextAttempt();
    signal.addEventListener('abort', abort);
  });
}

/** Orders the addresses so that the two families take turns, beginning with the family of the first address. */
function alternateFamilies(addresses: readonly LookupAddress[]): LookupAddress[] {
  const preferred = addresses.filter(({ family }) => family === addresses[0]!.family);
  const others = addresses.filter(({ family }) => family !== addresses[0]!.family);
  const pairs = preferred.flatMap((address, index) => [address, ...others.slice(index, index + 1)]);
  return [...pairs, ...others.slice(preferred.length)];
}
