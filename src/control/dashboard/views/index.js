// The hook for a system's own view: write a module that exports a View, add it to this list, and name
// its file in ../../api/assets.rs. It is shown when the topology has nodes of its role.

import { edge } from "./edge.js";

/**
 * @typedef {object} View
 * @property {string} role A node kind.
 * @property {import("../charts.js").Chart[]} charts
 * @property {(section: HTMLElement, run: import("../run.js").Run, nodes: number[]) => void} [mount]
 *   Fills a panel of its own, given the nodes of that role.
 */

/** @type {View[]} */
export const VIEWS = [edge];
