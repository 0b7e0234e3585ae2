// The panel for the selected node or link: its state, its fault controls, and what it holds.

import { fetchNodeReports } from "./api.js";
import { h, number, inputForm, setText } from "./dom.js";

/** @import {Run} from "./run.js" */
/** @typedef {{children: Node[], update: () => void, load: () => Promise<void>}} Panel */

const MAX_LINKS = 60;

/**
 * @param {HTMLElement} section
 * @param {Run} run
 */
export function mountInspector(section, run) {
  let shown = new AbortController();
  run.watch("selection", () => {
    shown.abort();
    shown = new AbortController();
    const [{ selection }, hadFocus] = [run, section.contains(document.activeElement)];
    if (!selection) {
      section.replaceChildren(
        h("h2", {}, "Nothing chosen"),
        h(
          "p",
          { className: "soft" },
          "Click a node or a link to see what it holds, and to fail it. On the map, arrow keys choose a node and Enter comes here.",
        ),
      );
      return;
    }
    const panel =
      "node" in selection ? nodePanel(run, selection.node) : linkPanel(run, selection.link);
    section.replaceChildren(...panel.children);
    if (hadFocus) section.querySelector("button")?.focus();
    panel.update();
    run.addEventListener("state", panel.update, { signal: shown.signal });
    run.poll(panel.load, shown.signal);
  });
}

/** @type {(run: Run, label: string, command: string) => HTMLButtonElement} */
function action(run, label, command) {
  const isRepair = /^(up|restart|mend) /.test(command);
  const onclick = () => (isRepair ? run.command(command) : run.beginFault(command));
  return h("button", { title: command, onclick }, label);
}

/**
 * Builds the forms for the commands that give a node a value.
 * @type {(run: Run, node: import("./api.js").NodeInfo) => HTMLFormElement[]}
 */
function valueForms(run, { name, takes_get, takes_load, takes_corrupt }) {
  /** @type {(verb: string, properties: Partial<HTMLInputElement>) => HTMLFormElement} */
  const fault = (verb, properties) =>
    inputForm(properties, verb, ({ value }) =>
      run.beginFault(`${verb.toLowerCase()} ${name} ${value}`.trim()),
    );
  return [
    takes_get &&
      inputForm({ value: "1", ariaLabel: "Content" }, "Get content", ({ value }) =>
        run.command(`get ${name} ${value}`),
      ),
    takes_load && fault("Load", { value: "100/s", ariaLabel: "Rate of requests" }),
    fault("Slow", { value: "20ms", ariaLabel: "Service time" }),
    takes_corrupt &&
      fault("Corrupt", {
        placeholder: "all, or one id",
        ariaLabel: "What to damage",
        required: false,
      }),
  ].filter((form) => form !== false);
}

/** @type {(run: Run, node: number) => Panel} */
function nodePanel(run, node) {
  const { nodes, links } = run.topology;
  const { name, kind, role, label } = nodes[node];
  const [status, about, details] = [
    h("span", { ariaLive: "polite" }),
    h("p", { className: "soft" }),
    h("div"),
  ];
  const actions = ["Down", "Up", "Crash", "Restart"].map((verb) =>
    action(run, verb, `${verb.toLowerCase()} ${name}`),
  );
  const own = run.linksOf[node].slice(0, MAX_LINKS);
  const linkButtons = own.map((link) => h("button", { onclick: () => run.select({ link }) }));
  const more = run.linksOf[node].length - own.length;
  return {
    children: [
      h("h2", {}, `${name} `, status),
      h("p", {}, label ?? ""),
      about,
      h("div", { className: "row" }, ...actions),
      ...valueForms(run, nodes[node]),
      h("h3", { hidden: !own.length }, "Links"),
      h(
        "div",
        { className: "row links", hidden: !own.length },
        ...linkButtons,
        more ? `and ${number(more)} more` : "",
      ),
      details,
    ],
    update() {
      const now = run.status(node);
      setText(status, `${now.sign} ${now.name}`);
      status.className = now.name;
      own.forEach((link, i) => {
        const peer = nodes[links[link][0] + links[link][1] - node].name;
        setText(linkButtons[i], run.isCut(link) ? `${peer} (cut)` : peer);
      });
    },
    async load() {
      const [{ detail, metrics, process, impaired_stations }] = await fetchNodeReports([name]);
      setText(
        about,
        [role === kind ? kind : `${kind} ${role}`, process].filter(Boolean).join(", "),
      );
      const all = Object.entries(metrics);
      const figures = [
        ...all.filter(([metric]) => !metric.startsWith("net.")),
        ...all.filter(([metric, value]) => metric.startsWith("net.") && value),
      ];
      details.replaceChildren(
        ...renderImpairments(impaired_stations),
        ...renderDetail(detail),
        h("h3", {}, "Figures"),
        keyValueTable(figures),
      );
    },
  };
}

/**
 * Lists the stations to which commands have cut or changed a node's radio path.
 * @type {(stations: import("./api.js").NodeReport["impaired_stations"]) => Node[]}
 */
function renderImpairments(stations) {
  if (!stations.length) return [];
  const shown = stations.slice(0, MAX_LINKS);
  const more = stations.length - shown.length;
  return [
    h("h3", {}, "Impaired by radio"),
    keyValueTable(shown.map(({ to, cut, settings }) => [to, cut ? "cut" : settings])),
    h("p", { className: "soft", hidden: !more }, `and ${number(more)} more`),
  ];
}

/** @type {(run: Run, link: number) => Panel} */
function linkPanel(run, link) {
  const ends = run.topology.links[link];
  const [a, b] = ends.map((end) => run.topology.nodes[end].name);
  const [status, details] = [h("span", { ariaLive: "polite" }), h("div")];
  const change = inputForm(
    { placeholder: "delay=50ms loss=5%", ariaLabel: "Link settings" },
    "Change",
    ({ value }) => run.beginFault(`link ${a} ${b} ${value}`),
  );
  return {
    children: [
      h("h2", {}, `${a} – ${b} `, status),
      h(
        "div",
        { className: "row" },
        action(run, "Cut", `cut ${a} ${b}`),
        action(run, "Mend", `mend ${a} ${b}`),
      ),
      h(
        "div",
        { className: "row" },
        action(run, `Cut ${a} → ${b}`, `cut ${a} -> ${b}`),
        action(run, `Cut ${b} → ${a}`, `cut ${b} -> ${a}`),
      ),
      change,
      h("h3", {}, "Ends"),
      h(
        "div",
        { className: "row links" },
        ...ends.map((node, i) => h("button", { onclick: () => run.select({ node }) }, [a, b][i])),
      ),
      details,
    ],
    update() {
      setText(
        status,
        ["● working", `✕ cut from ${a}`, `✕ cut from ${b}`, "✕ cut"][
          Number(run.state.links[link] ?? 0)
        ],
      );
      status.className = run.isCut(link) ? "down" : "up";
    },
    async load() {
      const [first, second] = await fetchNodeReports([a, b]);
      /** @type {(from: import("./api.js").NodeReport, to: string) => [string, unknown]} */
      const direction = (from, to) => [
        `${from.name} → ${to}`,
        from.links.find((direction) => direction.to === to)?.settings,
      ];
      details.replaceChildren(
        h("h3", {}, "Settings"),
        keyValueTable([direction(first, b), direction(second, a)]),
        h("h3", {}, "Traffic"),
        keyValueTable([
          ["frames delivered", run.state.traffic[link]],
          ["frames a second", run.rates[link]],
        ]),
      );
    },
  };
}

/** @type {(value: unknown) => string} */
function cell(value) {
  if (typeof value === "string") return value;
  // A number that is already short, such as a longitude, is not rounded.
  if (typeof value === "number" && /^-?\d{1,3}\.\d\d?$/.test(String(value))) return String(value);
  return typeof value === "number" || value === null ? number(value) : JSON.stringify(value);
}

/** @type {(entries: [string, unknown][]) => HTMLTableElement} */
function keyValueTable(entries) {
  return h(
    "table",
    {},
    ...entries.map(([key, value]) =>
      h("tr", {}, h("th", { scope: "row" }, key), h("td", {}, cell(value))),
    ),
  );
}

/**
 * Renders the state that a node reports: its plain members as one table, and each list of objects
 * as another. Members that start with `_` are left for the system's own view.
 * @type {(detail: unknown) => Node[]}
 */
function renderDetail(detail) {
  if (detail === null) return [];
  const all = Object.entries(typeof detail === "object" ? detail : { state: detail });
  const members = all.filter(([key]) => !key.startsWith("_"));
  const isTable = (/** @type {unknown} */ value) =>
    Array.isArray(value) &&
    value.length > 0 &&
    value.every((row) => row && typeof row === "object");
  const tables = members.filter(([, value]) => isTable(value));
  return [
    h("h3", {}, "State"),
    keyValueTable(
      members
        .filter(([, value]) => !isTable(value))
        .map(([key, value]) => [key.replaceAll("_", " "), value]),
    ),
    ...tables.flatMap(([title, value]) => {
      const rows = /** @type {Record<string, unknown>[]} */ (value);
      const columns = Object.keys(rows[0]);
      const head = h(
        "thead",
        {},
        h("tr", {}, ...columns.map((column) => h("th", { scope: "col" }, column))),
      );
      const body = h(
        "tbody",
        {},
        ...rows.map((row) =>
          h("tr", {}, ...columns.map((column) => h("td", {}, cell(row[column])))),
        ),
      );
      return [h("h3", {}, title[0].toUpperCase() + title.slice(1)), h("table", {}, head, body)];
    }),
  ];
}
