// The first answers of TLS 1.2 servers that are older than any that Node or OpenSSL can be made to imitate.
import { getDiffieHellman, randomBytes, sign, X509Certificate } from 'node:crypto';

export const DHE_RSA_AES128_GCM = '009e';
const RSA_AES128_GCM = '009c';
/** Where the client's random bytes lie in its first record. */
const RANDOM_START = 11;
const RANDOM_END = RANDOM_START + 32;

const hex = (text) => Buffer.from(text, 'hex');

function withLength(size, bytes) {
  const length = Buffer.alloc(size);
  length.writeUIntBE(bytes.length, 0, size);
  return Buffer.concat([length, bytes]);
}

/** A record of the handshake, with one message of this type. */
function handshakeRecord(type, ...parts) {
  const message = Buffer.concat([Buffer.from([type]), withLength(3, Buffer.concat(parts))]);
  return Buffer.concat([hex('160303'), withLength(2, message)]);
}

/** The ServerHello has no session id, no compression and no extension, not even that for secure renegotiation. */
const serverHello = (random, suite) => handshakeRecord(2, hex('0303'), random, hex(`00${suite}00`));
const certificateList = (cert) => handshakeRecord(11, withLength(3, withLength(3, new X509Certificate(cert).raw)));
const HELLO_DONE = handshakeRecord(14);

/** Returns the cipher suites that a client's first record offers, in hexadecimal. */
export function cipherSuitesOf(hello) {
  const lengthStart = RANDOM_END + 1 + hello[RANDOM_END];
  const suites = hello.subarray(lengthStart + 2, lengthStart + 2 + hello.readUInt16BE(lengthStart));
  return suites.toString('hex').match(/.{4}/g);
}

export function greetingWithoutExtensions({ cert }) {
  return Buffer.concat([serverHello(randomBytes(32), RSA_AES128_GCM), certificateList(cert), HELLO_DONE]);
}

/** Answers a client's first record with a Diffie-Hellman group of 768 bits. */
export function weakDheGreeting({ cert, key }, hello) {
  const random = randomBytes(32);
  const group = getDiffieHellman('modp1');
  const numbers = [group.getPrime(), group.getGenerator(), group.generateKeys()];
  const parameters = Buffer.concat(numbers.map((number) => withLength(2, number)));
  const signature = sign('sha256', Buffer.concat([hello.subarray(RANDOM_START, RANDOM_END), random, parameters]), key);
  const keyExchange = handshakeRecord(12, parameters, hex('0401'), withLength(2, signature));
  return Buffer.concat([serverHello(random, DHE_RSA_AES128_GCM), certificateList(cert), keyExchange, HELLO_DONE]);
}
