// The map layer that marks slow nodes and changed links, and numbers each node's process.

import { checkbox, h, number, setText } from "./dom.js";
import { linesBetween, segment } from "./paint.js";

/** @import {Run} from "./run.js" */

/** A process's number is written only beside nodes of at least this radius, in pixels. */
const MIN_NUMBERED_RADIUS = 4;

/** @type {(run: Run, redraw: () => void) => import("./views.js").Layer} */
export function marksLayer(run, redraw) {
  const [slow, changed] = [h("span", { className: "outage" }), h("span", { className: "outage" })];
  const [showsProcesses, label] = checkbox("Process numbers", true, redraw);
  run.watch("state", () => {
    const { slow_nodes, changed_links, processes } = run.state;
    setText(slow, slow_nodes.length ? `◎ ${number(slow_nodes.length)} slow` : "");
    setText(changed, changed_links.length ? `━ ${number(changed_links.length)} changed` : "");
    label.hidden = !processes.length;
  });
  return {
    legend: h("span", { className: "parts" }, slow, changed, label),
    between(context, scene, colours) {
      context.beginPath();
      for (const link of run.state.changed_links.filter((link) => !run.isCut(link))) {
        linesBetween(scene, ...run.topology.links[link]).forEach((line) =>
          segment(context, ...line),
        );
      }
      Object.assign(context, { strokeStyle: colours.chance, lineWidth: 3 }).stroke();
    },
    over(context, { x, y, radius }, colours) {
      const reach = Math.max(radius, 3) * 1.45 + 1;
      context.beginPath();
      for (const node of run.state.slow_nodes) {
        context.moveTo(x[node] + reach, y[node]);
        context.arc(x[node], y[node], reach, 0, 2 * Math.PI);
      }
      Object.assign(context, { strokeStyle: colours.chance, lineWidth: 3 }).stroke();
      if (!showsProcesses.checked || radius < MIN_NUMBERED_RADIUS) return;
      Object.assign(context, { fillStyle: colours.soft, font: "10px system-ui" });
      run.state.processes.forEach((process, node) =>
        context.fillText(String(process), x[node] + radius + 2, y[node] - radius),
      );
    },
  };
}
