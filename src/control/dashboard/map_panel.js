// The Topology panel: the map, its controls and its legend.

import { h, number, inputForm, setText } from "./dom.js";
import { TopologyMap } from "./map.js";
import { marksLayer } from "./map_marks.js";
import { placeByGraph } from "./places.js";
import { STATUSES } from "./run.js";

/** @import {Run} from "./run.js" */

/** @typedef {import("./views.js").View & {own: number[]}} ShownView */

/**
 * Builds a map with its legend.
 * @type {(run: Run, views: ShownView[]) => {map: TopologyMap, panel: HTMLElement}}
 */
function buildMap(run, views) {
  const places = views.find((view) => view.places)?.places ?? placeByGraph;
  const map = new TopologyMap(run, places(run.topology));
  map.layers = views.flatMap(({ layer, own }) => layer?.(run, own, () => map.requestDraw()) ?? []);
  map.layers.push(marksLayer(run, () => map.requestDraw()));
  const counts = Object.values(STATUSES).map(({ name }) => h("span", { className: name }));
  const legend = h(
    "p",
    { className: "row soft legend" },
    ...counts,
    h(
      "span",
      { hidden: !run.topology.links.length },
      "Wider links carry more; dashed ones are cut.",
    ),
    ...map.layers.flatMap(({ legend }) => legend ?? []),
  );
  new ResizeObserver(() => map.requestDraw()).observe(map.stage);
  run.watch("selection", () => map.requestDraw());
  run.watch("state", () => {
    map.requestDraw();
    Object.entries(STATUSES).forEach(([letter, { name, sign }], i) => {
      setText(counts[i], `${sign} ${number(run.state.nodes.split(letter).length - 1)} ${name}`);
    });
  });
  return { map, panel: h("div", { className: "panel" }, map.stage, legend) };
}

/**
 * Fills the Topology panel. Stations on the ground and satellites do not fit one scale, so a
 * topology with both gets two maps, with tabs to switch between them.
 * @type {(section: HTMLElement, run: Run, views: ShownView[]) => void}
 */
export function mountMap(section, run, views) {
  const [local, world] = [false, true].map((isWorldMap) =>
    views.filter((view) => Boolean(view.isWorldMap) === isWorldMap),
  );
  const isSplit = world.length > 0 && local.some((view) => view.places);
  const maps = (isSplit ? [local, world] : [views]).map((own) => buildMap(run, own));
  let { map } = maps[0];
  const tabs = ["Ground", "Sky"].map((name, i) => h("button", { onclick: () => show(i) }, name));
  const show = (/** @type {number} */ shown) => {
    maps.forEach(({ panel }, i) => (panel.hidden = i !== shown));
    tabs.forEach((tab, i) => (tab.ariaPressed = String(i === shown)));
    ({ map } = maps[shown]);
    if (section.contains(map.stage)) map.draw();
  };
  const showMapWith = (/** @type {number | null} */ node) => {
    const holder = maps.findIndex(({ map }) => node !== null && map.has(node));
    if (node !== null && holder >= 0 && !map.has(node)) show(holder);
  };
  const finder = inputForm(
    { placeholder: "Node", ariaLabel: "Find a node" },
    "Find",
    ({ value }) => {
      const node = run.byName.get(value.trim());
      if (node === undefined) return void run.command(`nodes ${value}`);
      showMapWith(node);
      map.reveal(node);
    },
  );
  show(0);
  section.append(
    h(
      "div",
      { className: "row" },
      isSplit
        ? h("span", { className: "row tabs grow" }, ...tabs)
        : h("h2", { className: "grow" }, "Topology"),
      finder,
      h("button", { ariaLabel: "Zoom in", onclick: () => map.zoom(1.5) }, "+"),
      h("button", { ariaLabel: "Zoom out", onclick: () => map.zoom(1 / 1.5) }, "−"),
      h("button", { onclick: () => map.fit() }, "Fit"),
    ),
    ...maps.map(({ panel }) => panel),
  );
  run.watch("selection", () => showMapWith(run.selectedNode));
}
