// The view of edge servers: which server holds a chunk of which content, and how many more failures
// each content can survive.

import { fetchNodeReports } from "../../../control/dashboard/api.js";
import { mean, total } from "../../../control/dashboard/charts.js";
import { h } from "../../../control/dashboard/dom.js";

/** @import {Run} from "../../../control/dashboard/run.js" */
/** @typedef {{k: number, chunks: {content: string, rank: number | null}[]} | null} Holdings */

/** A server lists only its 200 most popular chunks, so this many rows are always accurate. */
const MAX_ROWS = 60;

/** @type {(reachable: number, k: number) => HTMLElement} */
function verdict(reachable, k) {
  const spare = reachable - k;
  if (spare < 0) return h("td", { className: "verdict down" }, `✕ origin, ${-spare} short`);
  return h(
    "td",
    { className: `verdict ${spare ? "up" : "outage"}` },
    spare ? `✓ can lose ${spare}` : "! none to spare",
  );
}

/**
 * Shows the table of one cluster. Where there are several, the user chooses it from a list.
 * @type {(section: HTMLElement, run: Run, servers: number[]) => void}
 */
function mount(section, run, servers) {
  /** @type {Map<number | null, number[]>} */
  const clusters = new Map();
  for (const server of servers) {
    const { cluster } = run.topology.nodes[server];
    clusters.set(cluster, [...(clusters.get(cluster) ?? []), server]);
  }
  const [members, place] = [[...clusters.values()], h("div")];
  let table = chunkTable(place, run, members[0]);
  const choose = () => {
    table = chunkTable(place, run, members[list.selectedIndex]);
    table.refresh();
  };
  const options = [...clusters].map(([number, [first, ...others]]) =>
    h(
      "option",
      {},
      `Cluster ${number}: ${run.topology.nodes[first].name} and ${others.length} more`,
    ),
  );
  const list = h("select", { ariaLabel: "Cluster", onchange: choose }, ...options);
  section.ariaLabel = "Chunks";
  section.append(
    h("h2", {}, "Chunks on the edge servers"),
    ...(options.length > 1 ? [list] : []),
    place,
  );
  run.watch("state", () => table.draw());
  run.poll(() => table.refresh());
}

/**
 * Fills `place` with the table of one cluster's servers.
 * @type {(place: HTMLElement, run: Run, servers: number[]) =>
 *   {draw: () => void, refresh: () => Promise<void>}}
 */
function chunkTable(place, run, servers) {
  const names = servers.map((node) => run.topology.nodes[node].name);
  const toggles = servers.map((node, i) => {
    const verb = () => ({ down: "up", crashed: "restart" })[run.status(node).name] ?? "down";
    return h("button", { onclick: () => run.command(`${verb()} ${names[i]}`) }, names[i]);
  });
  const [body, about] = [h("tbody"), h("p", { className: "soft" })];
  const head = h(
    "tr",
    {},
    h("th", { scope: "col" }, "Content"),
    ...toggles.map((toggle) => h("th", { scope: "col" }, toggle)),
    h("th", { scope: "col", className: "verdict" }, "More failures"),
  );
  place.replaceChildren(about, h("table", { className: "chunks" }, h("thead", {}, head), body));

  /** @type {Holdings[]} */
  let holdings = [];
  let drawn = "";
  const draw = () => {
    const reachable = servers.map(
      (node) =>
        run.status(node).name === "up" && !run.linksOf[node].every((link) => run.isCut(link)),
    );
    toggles.forEach((toggle, i) => {
      const { name } = run.status(servers[i]);
      Object.assign(toggle, {
        className: name,
        title: `${names[i]} is ${name}`,
        ariaLabel: `Toggle ${names[i]}, which is ${name}`,
      });
    });
    const k = holdings.find(Boolean)?.k ?? NaN;
    const ranks = new Map(
      holdings
        .flatMap((held) => held?.chunks ?? [])
        .map(({ content, rank }) => [content, rank ?? Infinity]),
    );
    const contents = [...ranks]
      .sort((a, b) => a[1] - b[1])
      .slice(0, MAX_ROWS)
      .map(([content]) => content);
    const sets = holdings.map((held) => new Set(held?.chunks.map(({ content }) => content)));
    const rows = contents.map((content) => sets.map((set) => set.has(content)));
    const signature = JSON.stringify([k, contents, rows, reachable]);
    if (signature === drawn) return;
    drawn = signature;
    const unknown = servers.some((node) => run.topology.nodes[node].kind === "external")
      ? " What external servers hold is not known."
      : "";
    about.textContent = `Any ${k || "k"} restore a content: ● in reach, ○ out of reach. Click a server's name to take it down or up.${unknown}`;
    /** @type {(holds: boolean, i: number) => HTMLElement} */
    const cell = (holds, i) =>
      h("td", { className: reachable[i] ? "up" : "away" }, holds ? (reachable[i] ? "●" : "○") : "");
    body.replaceChildren(
      ...rows.map((row, r) =>
        h(
          "tr",
          {},
          h("th", { scope: "row" }, contents[r]),
          ...row.map(cell),
          verdict(row.filter((holds, i) => holds && reachable[i]).length, k),
        ),
      ),
    );
  };
  const refresh = async () => {
    holdings = (await fetchNodeReports(names)).map(({ detail }, i) =>
      run.topology.nodes[servers[i]].kind === "external" ? null : /** @type {Holdings} */ (detail),
    );
    draw();
  };
  return { draw, refresh };
}

/** @type {import("../../../control/dashboard/views.js").View} */
export const view = {
  covers: ({ role }) => role === "edge-server",
  mount,
  charts: [
    {
      title: "Restored from chunks",
      unit: "%",
      top: 100,
      value: (samples) =>
        (100 * total(samples, "edge.successes")) /
        (total(samples, "edge.completed") + total(samples, "edge.failed")),
    },
    {
      title: "Mean latency",
      unit: " ms",
      value: (samples) => mean(samples, "edge.latency_ms.mean", "edge.completed"),
    },
  ],
};
