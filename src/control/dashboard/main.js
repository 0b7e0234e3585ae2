// The dashboard's entry point. Its files are served as they are, with no build step.

import { mountCharts } from "./charts.js";
import { mountClock } from "./clock.js";
import { mountConsole } from "./console.js";
import { h } from "./dom.js";
import { mountFaults } from "./faults.js";
import { mountInspector } from "./inspector.js";
import { mountMap } from "./map_panel.js";
import { Run } from "./run.js";
import { mountStory } from "./story.js";
import { loadViews } from "./views.js";

/** @type {(id: string) => HTMLElement} */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {(error: Error) => never} */
function showFatalError(error) {
  byId("clock").append(h("p", { className: "error", role: "alert" }, error.message));
  throw error;
}

const run = await Run.load().catch(showFatalError);
const { nodes } = run.topology;
const all = await loadViews().catch(showFatalError);
for (const node of nodes) node.isRemote = all.some((view) => view.isRemote?.(node));
const views = all
  .map((view) => ({
    ...view,
    own: nodes.flatMap((node, index) => (view.covers(node) ? [index] : [])),
  }))
  .filter(({ own }) => own.length);
for (const view of views) Object.assign(view, await view.load?.(run).catch(showFatalError));
mountClock(byId("clock"), run);
mountMap(byId("map"), run, views);
mountInspector(byId("inspector"), run);
mountFaults(byId("faults"), run);
mountCharts(
  byId("charts"),
  run,
  views.find((view) => view.summarisesOthers)?.charts ?? views.flatMap((view) => view.charts),
);
mountConsole(byId("console"), run);
mountStory(run);
for (const { own, mount } of views) {
  mount?.(byId("views").appendChild(h("section")), run, own);
}
run.follow();
