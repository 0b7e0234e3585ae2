// The topology: pan, zoom, and choosing a node or a link by pointer or keyboard.

import { h, number, prompt, setText } from "./dom.js";
import { layOut } from "./layout.js";
import { paint, palette } from "./paint.js";
import { STATUSES } from "./run.js";

/** @import {Run, Selection} from "./run.js" */

/** Names are shown when there are at most this many nodes in view. */
const MAX_NAMES = 120;
const ARROWS = /** @type {Record<string, [number, number]>} */ ({
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
  ArrowUp: [0, -1],
  ArrowDown: [0, 1],
});

class TopologyMap {
  canvas = h("canvas");
  stage = h("div", { className: "stage", tabIndex: 0, role: "application" }, this.canvas);
  /** @type {Map<number, HTMLButtonElement>} */ names = new Map();
  /** How far it is zoomed in, and the point of the layout in the middle. */
  camera = { zoom: 1, x: 0, y: 0 };
  /** Pixels per unit of the layout. */
  scale = 1;
  isDrawDue = false;

  /** @param {Run} run */
  constructor(run) {
    this.run = run;
    this.points = layOut(run.topology.nodes.length, run.topology.links);
    this.view = {
      x: this.points.x.slice(),
      y: this.points.y.slice(),
      radius: 9,
      width: 0,
      height: 0,
    };
    this.bounds = [this.points.x, this.points.y].map((values) => {
      const [least, most] = [
        values.reduce((a, b) => Math.min(a, b)),
        values.reduce((a, b) => Math.max(a, b)),
      ];
      return { middle: (least + most) / 2, size: Math.max(most - least, 1e-6) };
    });
    this.stage.ariaLabel =
      "Map. Arrow keys choose a node, Enter goes to its actions, + and - zoom.";
    this.stage.onkeydown = (event) => this.handleKey(event) && event.preventDefault();
    this.stage.onpointerdown = (event) => this.handlePress(event);
    this.stage.onwheel = (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-Math.sign(event.deltaY) * 0.25), ...this.locate(event));
    };
    this.fit();
  }

  fit() {
    this.camera = { zoom: 1, x: this.bounds[0].middle, y: this.bounds[1].middle };
    this.drawSoon();
  }

  /** @type {(factor: number, x?: number, y?: number) => void} It keeps that pixel still. */
  zoom(factor, x = this.view.width / 2, y = this.view.height / 2) {
    const { camera, view } = this;
    const zoom = Math.min(Math.max(camera.zoom * factor, 0.5), 5000);
    const shift = (1 - camera.zoom / zoom) / this.scale;
    this.scale *= zoom / camera.zoom;
    this.camera = {
      zoom,
      x: camera.x + (x - view.width / 2) * shift,
      y: camera.y + (y - view.height / 2) * shift,
    };
    this.drawSoon();
  }

  drawSoon() {
    if (!this.isDrawDue) requestAnimationFrame(() => this.draw());
    this.isDrawDue = true;
  }

  draw() {
    this.isDrawDue = false;
    const { camera, canvas, points, view } = this;
    const { clientWidth: width, clientHeight: height } = this.stage;
    this.scale = Math.max(
      1e-9,
      camera.zoom *
        Math.min((width - 70) / this.bounds[0].size, (height - 64) / this.bounds[1].size),
    );
    /** @type {number[]} */
    const inView = [];
    points.x.forEach((_, node) => {
      view.x[node] = (points.x[node] - camera.x) * this.scale + width / 2;
      view.y[node] = (points.y[node] - camera.y) * this.scale + height / 2 - 6;
      if (view.x[node] > 0 && view.x[node] < width && view.y[node] > 0 && view.y[node] < height)
        inView.push(node);
    });
    const radius = Math.min(
      9,
      Math.max(1, Math.min(this.scale * 0.3, Math.sqrt((width * height) / inView.length) / 5)),
    );
    Object.assign(view, { width, height, radius });
    const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== across || canvas.height !== down)
      Object.assign(canvas, { width: across, height: down });
    const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    paint(pen, this.run, view, palette(canvas));
    this.placeNames(inView.length <= MAX_NAMES ? inView : []);
  }

  /**
   * The names are real buttons, for screen readers. One that would cover another is left out.
   * @param {number[]} nodes
   */
  placeNames(nodes) {
    const { run, view } = this;
    /** @type {number[]} */
    const shown = [];
    const chosen = run.selection && "node" in run.selection ? [run.selection.node] : [];
    for (const node of [...chosen, ...nodes]) {
      const room = 6.5 * run.topology.nodes[node].name.length;
      if (
        !shown.some(
          (other) =>
            Math.abs(view.x[other] - view.x[node]) < room &&
            Math.abs(view.y[other] - view.y[node]) < 13,
        )
      )
        shown.push(node);
    }
    for (const [node, button] of this.names) {
      if (!shown.includes(node) && this.names.delete(node)) button.remove();
    }
    for (const node of shown) {
      const { name } = run.topology.nodes[node];
      const button =
        this.names.get(node) ??
        this.stage.appendChild(
          h("button", { tabIndex: -1, onclick: () => run.select({ node }) }, h("span", {}, name)),
        );
      this.names.set(node, button);
      button.ariaLabel = `${name}, ${run.status(node).name}`;
      button.style.translate = `${view.x[node]}px ${view.y[node]}px`;
    }
  }

  /** @type {(event: MouseEvent) => [number, number]} */
  locate(event) {
    const { left, top } = this.stage.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  /** @param {PointerEvent} press A drag pans, and a click chooses. */
  handlePress(press) {
    const [{ stage }, start] = [this, { ...this.camera }];
    let isDrag = false;
    stage.setPointerCapture(press.pointerId);
    stage.onpointermove = (move) => {
      const [dx, dy] = [move.clientX - press.clientX, move.clientY - press.clientY];
      isDrag ||= Math.hypot(dx, dy) > 4;
      if (isDrag)
        Object.assign(this.camera, { x: start.x - dx / this.scale, y: start.y - dy / this.scale });
      this.drawSoon();
    };
    stage.onpointerup = stage.onpointercancel = (release) => {
      stage.onpointermove = stage.onpointerup = stage.onpointercancel = null;
      if (!isDrag && release.type === "pointerup")
        this.run.select(this.find(...this.locate(release)));
    };
  }

  /** @type {(px: number, py: number) => Selection} A node, or its name below it, comes before a link. */
  find(px, py) {
    const { x, y, radius } = this.view;
    const node = least(x.length, radius + 8, (i) =>
      Math.hypot(x[i] - px, this.names.has(i) ? Math.max(y[i] - py, py - y[i] - 12, 0) : y[i] - py),
    );
    if (node !== null) return { node };
    const { links } = this.run.topology;
    const link = least(links.length, 6, (i) => {
      const [a, b] = links[i];
      const [dx, dy] = [x[b] - x[a], y[b] - y[a]];
      const along = Math.min(
        1,
        Math.max(0, ((px - x[a]) * dx + (py - y[a]) * dy) / (dx * dx + dy * dy)),
      );
      return Math.hypot(x[a] + along * dx - px, y[a] + along * dy - py);
    });
    return link === null ? null : { link };
  }

  /** @type {(event: KeyboardEvent) => boolean} Whether the key was one of ours. */
  handleKey({ key, ctrlKey, metaKey, altKey }) {
    if (ctrlKey || metaKey || altKey) return false;
    if (key in ARROWS) this.move(...ARROWS[key]);
    else if (key === "Enter")
      document.querySelector("#inspector")?.querySelector("button")?.focus();
    else if (key === "Escape") this.run.select(null);
    else if ("+=-".includes(key)) this.zoom(key === "-" ? 1 / 1.5 : 1.5);
    else return false;
    return true;
  }

  /** @type {(dx: number, dy: number) => void} Chooses the nearest node in that direction. */
  move(dx, dy) {
    const { selection, topology } = this.run;
    if (!selection) return this.reveal(0);
    const [{ x, y }, from] = [
      this.points,
      "node" in selection ? selection.node : topology.links[selection.link][0],
    ];
    const next = least(x.length, Infinity, (i) => {
      const [ahead, aside] = [
        (x[i] - x[from]) * dx + (y[i] - y[from]) * dy,
        (x[i] - x[from]) * dy + (y[i] - y[from]) * dx,
      ];
      return ahead > 1e-6 ? ahead + 2 * Math.abs(aside) : Infinity;
    });
    this.reveal(next ?? from);
  }

  /** @param {number} node It is chosen, and brought into view. */
  reveal(node) {
    const { x, y, width, height } = this.view;
    if (Math.min(x[node], y[node], width - x[node], height - y[node]) < 10) {
      Object.assign(this.camera, { x: this.points.x[node], y: this.points.y[node] });
    }
    this.run.select({ node });
  }
}

/**
 * The index below `count` with the least cost, if any costs less than `limit`.
 * @type {(count: number, limit: number, cost: (index: number) => number) => number | null}
 */
function least(count, limit, cost) {
  let best = null;
  for (let index = 0; index < count; index++) {
    const value = cost(index);
    if (value < limit) [best, limit] = [index, value];
  }
  return best;
}

/**
 * @param {HTMLElement} section
 * @param {Run} run
 */
export function mountMap(section, run) {
  const map = new TopologyMap(run);
  const finder = prompt({ placeholder: "Node", ariaLabel: "Find a node" }, "Find", ({ value }) => {
    const node = run.topology.nodes.findIndex(({ name }) => name === value.trim());
    if (node >= 0) map.reveal(node);
    else void run.command(`nodes ${value}`);
  });
  const counts = Object.values(STATUSES).map(({ name }) => h("span", { className: name }));
  section.append(
    h(
      "div",
      { className: "row" },
      h("h2", { className: "grow" }, "Topology"),
      finder,
      h("button", { ariaLabel: "Zoom in", onclick: () => map.zoom(1.5) }, "+"),
      h("button", { ariaLabel: "Zoom out", onclick: () => map.zoom(1 / 1.5) }, "−"),
      h("button", { onclick: () => map.fit() }, "Fit"),
    ),
    map.stage,
    h(
      "p",
      { className: "row soft" },
      ...counts,
      h("span", {}, "Wider links carry more; dashed ones are cut."),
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
}
