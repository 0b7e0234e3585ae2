// A member of a State Vector Sync group, on NDNts: svs_member.js HOST PORT NAME
//
// It publishes each line of its input, and prints `got TEXT` for each line of another member.

import { createInterface } from "node:readline";

import { consume, produce } from "@ndn/endpoint";
import { enableNfdPrefixReg } from "@ndn/nfdmgmt";
import { TcpTransport } from "@ndn/node-transport";
import { Data, digestSigning, Interest, Name } from "@ndn/packet";
import { SvSync } from "@ndn/svs";

const [host, port, member] = process.argv.slice(2);
enableNfdPrefixReg(await TcpTransport.createFace({}, host, Number(port)));

/** @type {string[]} */
const lines = [];
const own = new Name(`/member/${member}`);
produce(
  own,
  async ({ name }) => new Data(name, new TextEncoder().encode(lines[Number(name.at(-1).text) - 1])),
  { dataSigner: digestSigning },
);

const sync = await SvSync.create({ syncPrefix: new Name("/sync"), periodicTimeout: [500, 0.1] });
sync.addEventListener("update", async (update) => {
  for (const number of update.seqNums()) {
    const interest = new Interest(update.id.append(String(number)), Interest.Lifetime(30_000));
    const data = await consume(interest, { retx: { limit: 50, interval: 200, max: 500 } });
    console.log("got", new TextDecoder().decode(data.content));
  }
});

for await (const line of createInterface({ input: process.stdin })) {
  sync.add(own).seqNum = lines.push(line);
}
// Open sockets and NDNts's timers would keep Node running.
process.exit(0);
