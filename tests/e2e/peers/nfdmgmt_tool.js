// Manages a router with NDNts: nfdmgmt_tool.js HOST PORT
//
// Each line of input is a JSON list, and gets `reply` and JSON as its answer:
//
//     ["list", DATASET]            the entries of a dataset class of @ndn/nfdmgmt
//     ["query", FILTER]            the faces that match
//     ["invoke", COMMAND, FIELDS]  the command's status code

import { createInterface } from "node:readline";

import * as nfdmgmt from "@ndn/nfdmgmt";
import { TcpTransport } from "@ndn/node-transport";
import { AltUri, Name } from "@ndn/packet";

const [host, port] = process.argv.slice(2);
const face = await TcpTransport.createFace({}, host, Number(port));
face.addRoute("/localhost/nfd");

/** @param {unknown} value */
function plain(value) {
  if (value instanceof Name) return AltUri.ofName(value);
  if (Array.isArray(value)) return value.map(plain);
  if (typeof value === "bigint") return Number(value);
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, plain(field)]));
}

/** @type {Record<string, (...words: any[]) => Promise<unknown>>} */
const COMMANDS = {
  list: (dataset) => nfdmgmt.list(nfdmgmt[dataset]),
  query: (filter) => nfdmgmt.list(nfdmgmt.FaceQuery(filter)),
  async invoke(command, fields) {
    for (const key of ["name", "strategy"]) fields[key] &&= new Name(fields[key]);
    return (await nfdmgmt.invoke(command, fields)).statusCode;
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  const [verb, ...words] = JSON.parse(line);
  console.log("reply", JSON.stringify(plain(await COMMANDS[verb](...words))));
}
// Open sockets and NDNts's timers would keep Node running.
process.exit(0);
