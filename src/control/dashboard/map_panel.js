// The Topology panel: the map, its controls and its legend.

import { h, number, prompt, setText } from "./dom.js";
import { TopologyMap } from "./map.js";
import { byGraph } from "./places.js";
import { STATUSES } from "./run.js";

/** @import {Run} from "./run.js" */

/** @typedef {import("./views/index.js").View & {own: number[]}} ShownView */

/**
 * Stations on the ground and satellites do not fit one scale, so each then gets a map, with a switch.
 * @type {(section: HTMLElement, run: Run, views: ShownView[]) => void}
 */
export function mountMap(section, run, views) {
  const [first, second] = views.filter((view) => view.places);
  if (!second) return void mountOne(section, run, views, h("h2", {}, "Topology"));
  const panels = [h("div", { className: "panel" }), h("div", { className: "panel", hidden: true })];
  const show = (/** @type {number} */ shown) =>
    panels.forEach((panel, i) => (panel.hidden = i !== shown));
  const tabs = (/** @type {number} */ own) =>
    h(
      "span",
      { className: "row tabs" },
      ...["Ground", "Sky"].map((name, i) =>
        h("button", { ariaPressed: String(i === own), onclick: () => show(i) }, name),
      ),
    );
  /** @type {(node: number) => void} */
  const reveal = (node) => {
    const holder = maps.findIndex((map) => Number.isFinite(map.points.x[node]));
    if (holder >= 0) show(holder);
    maps[holder]?.reveal(node);
  };
  const maps = [views.filter((view) => view !== first), [first]].map((own, i) =>
    mountOne(panels[i], run, own, tabs(i), reveal),
  );
  section.append(...panels);
}

/**
 * @param {HTMLElement} section
 * @param {Run} run
 * @param {ShownView[]} views
 * @param {HTMLElement} title
 * @param {(node: number) => void} [reveal] Brings a node into view, if that may take another map.
 */
function mountOne(section, run, views, title, reveal) {
  const places = views.find((view) => view.places)?.places ?? byGraph;
  const map = new TopologyMap(run, places(run.topology));
  map.layers = views.flatMap(({ layer, own }) => layer?.(run, own, () => map.drawSoon()) ?? []);
  title.classList.add("grow");
  const finder = prompt({ placeholder: "Node", ariaLabel: "Find a node" }, "Find", ({ value }) => {
    const node = run.topology.nodes.findIndex(({ name }) => name === value.trim());
    if (node >= 0 && reveal) reveal(node);
    else if (node >= 0) map.reveal(node);
    else void run.command(`nodes ${value}`);
  });
  const counts = Object.values(STATUSES).map(({ name }) => h("span", { className: name }));
  section.append(
    h(
      "div",
      { className: "row" },
      title,
      finder,
      h("button", { ariaLabel: "Zoom in", onclick: () => map.zoom(1.5) }, "+"),
      h("button", { ariaLabel: "Zoom out", onclick: () => map.zoom(1 / 1.5) }, "−"),
      h("button", { onclick: () => map.fit() }, "Fit"),
    ),
    map.stage,
    h(
      "p",
      { className: "row soft legend" },
      ...counts,
      h(
        "span",
        { hidden: !run.topology.links.length },
        "Wider links carry more; dashed ones are cut.",
      ),
      ...map.layers.flatMap(({ legend }) => legend ?? []),
    ),
  );
  new ResizeObserver(() => map.drawSoon()).observe(map.stage);
  run.watch("selection", () => map.drawSoon());
  run.watch("state", () => {
    map.drawSoon();
    Object.entries(STATUSES).forEach(([letter, { name, sign }], i) => {
      setText(counts[i], `${sign} ${number(run.state.nodes.split(letter).length - 1)} ${name}`);
    });
  });
  return map;
}
