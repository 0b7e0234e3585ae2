// An edge server on the virtual clock, with no library. See docs/programs.md.
//
// It reads and writes the bytes of docs/wire.md itself. That tests its own codec, and it keeps a
// content's 64-bit id away from JSON.parse, which would round it.

import { createInterface } from "node:readline";

const [QUERY, CHUNK, MISS, STORE] = [0x100, 0x101, 0x102, 0x103];
const [HEADER_LENGTH, QUERY_LENGTH, LABEL_LENGTH] = [10, 20, 66];

const CRC_TABLE = Array.from({ length: 256 }, (_, crc) => {
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0xedb88320 : crc >>> 1;
  return crc;
});

/** @param {Buffer} bytes */
function crc32(bytes) {
  return ~bytes.reduce((crc, byte) => CRC_TABLE[(crc ^ byte) & 255] ^ (crc >>> 8), -1) >>> 0;
}

/** @param {number} kind @param {Buffer[]} fields @param {Buffer} payload */
function pack(kind, fields, payload = Buffer.alloc(0)) {
  const head = Buffer.concat([Buffer.alloc(HEADER_LENGTH), ...fields, Buffer.alloc(4)]);
  const end = head.length - 4;
  head.set([0xce, 1]);
  head.writeUInt16LE(kind, 2);
  head.writeUInt16LE(end - HEADER_LENGTH, 4);
  head.writeUInt32LE(payload.length, 6);
  head.writeUInt32LE(crc32(head.subarray(0, end)), end);
  return Buffer.concat([head, payload]);
}

/** Returns the parts of an envelope, or null if it is malformed. @param {Buffer} frame */
function unpack(frame) {
  if (frame.length < HEADER_LENGTH || frame[0] !== 0xce || frame[1] !== 1) return null;
  const end = HEADER_LENGTH + frame.readUInt16LE(4);
  if (frame.length !== end + 4 + frame.readUInt32LE(6)) return null;
  if (frame.readUInt32LE(end) !== crc32(frame.subarray(0, end))) return null;
  const [fields, payload] = [frame.subarray(HEADER_LENGTH, end), frame.subarray(end + 4)];
  return { kind: frame.readUInt16LE(2), fields, payload };
}

/** The chunks by content, with the one used longest ago first. @type {Map<bigint, Buffer[]>} */
const chunks = new Map();
let [capacity, state] = [0, 0n];

/** Math.random cannot be seeded, so this is a linear congruential generator. */
function random() {
  state = BigInt.asUintN(64, state * 6364136223846793005n + 1442695040888963407n);
  return Number(state >> 11n) / 2 ** 53;
}

/** @param {bigint} content @param {Buffer[]} chunk */
function keep(content, chunk) {
  chunks.delete(content);
  chunks.set(content, chunk);
  if (chunks.size > capacity) chunks.delete([...chunks.keys()][0]);
}

/** Returns the answer to a frame, if it gets one. @param {Buffer} frame */
function handle(frame) {
  const message = unpack(frame);
  if (!message) return null;
  const { kind, fields, payload } = message;
  if (kind === STORE && fields.length >= LABEL_LENGTH) {
    const isIntact = crc32(payload) === fields.readUInt32LE(22);
    if (isIntact) keep(fields.readBigUInt64LE(0), [fields.subarray(0, LABEL_LENGTH), payload]);
  }
  if (kind !== QUERY || fields.length < QUERY_LENGTH) return null;
  const content = fields.readBigUInt64LE(4);
  const chunk = chunks.get(content);
  if (!chunk) {
    const wanted = Buffer.of(Number(random() < fields.readDoubleLE(12)));
    return pack(MISS, [fields.subarray(0, 12), wanted, Buffer.alloc(8)]);
  }
  keep(content, chunk);
  return pack(CHUNK, [fields.subarray(0, 4), chunk[0]], chunk[1]);
}

for await (const line of createInterface({ input: process.stdin })) {
  const event = JSON.parse(line);
  if (event.event === "start") [capacity, state] = [event.settings.capacity, BigInt(event.seed)];
  const answer = event.event === "frame" && handle(Buffer.from(event.hex, "hex"));
  console.log(JSON.stringify(answer ? [{ send: event.port, hex: answer.toString("hex") }] : []));
}
