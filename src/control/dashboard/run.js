// The page's copy of the run's state. Every panel reads from it, and is notified when it changes.

import { ApiError, callApi, openEvents } from "./api.js";
import { clockTime } from "./dom.js";

/** @import {CommandRecord, Sample, State, Topology} from "./api.js" */
/**
 * @typedef {{node: number} | {link: number} | null} Selection
 * @typedef {{text: string, className?: string}} Line
 */

const HISTORY_LENGTH = 1200;

/**
 * The node statuses, keyed by their letter in the API. Each has a sign that does not rely on
 * colour.
 */
export const STATUSES = /** @type {Record<string, {name: string, sign: string}>} */ ({
  u: { name: "up", sign: "●" },
  d: { name: "down", sign: "⊘" },
  o: { name: "outage", sign: "◌" },
  c: { name: "crashed", sign: "✕" },
});

export class Run extends EventTarget {
  /** @type {Sample[]} */ samples = [];
  /** @type {CommandRecord[]} */ marks = [];
  /** @type {Selection} */ selection = null;
  connected = true;
  /** The time that a fault from a button lasts. If it is empty, the fault lasts until undone. */
  faultDuration = "";
  /**
   * The animation by which `shownTime` catches up with the state: its starting virtual time, its
   * starting wall-clock time, and its duration.
   */
  #animation = { from: 0, since: -Infinity, ms: 1 };

  /**
   * @param {Topology} topology
   * @param {State} state
   */
  constructor(topology, state) {
    super();
    this.topology = topology;
    this.state = state;
    this.byName = new Map(topology.nodes.map(({ name }, node) => [name, node]));
    /** Frames per virtual second on each link, smoothed. */
    this.rates = new Float64Array(topology.links.length);
    /** @type {number[][]} The links of each node. */
    this.linksOf = topology.nodes.map(() => []);
    topology.links.forEach((ends, link) => ends.forEach((end) => this.linksOf[end].push(link)));
  }

  /** @returns {Promise<Run>} */
  static async load() {
    return new Run(await callApi("topology"), await callApi("state"));
  }

  /**
   * Calls `listener` now, and whenever that part changes.
   * @param {"state" | "history" | "selection"} part
   * @param {() => void} listener
   */
  watch(part, listener) {
    this.addEventListener(part, listener);
    listener();
  }

  /**
   * Calls `load` now and after each new state, but never while an earlier call is under way.
   * @param {() => Promise<void>} load
   * @param {AbortSignal} [signal]
   */
  poll(load, signal) {
    let [busy, stale] = [false, false];
    const refresh = async () => {
      stale = true;
      if (busy || document.hidden) return;
      busy = true;
      while (stale && this.isLive && !signal?.aborted) {
        stale = false;
        // The header says so if the run is gone; the panel keeps what it last saw.
        await load().catch((error) => error instanceof ApiError || reportError(error));
      }
      busy = false;
    };
    this.addEventListener("state", refresh, { signal });
    void refresh();
  }

  /** @returns {boolean} */
  get isLive() {
    return this.connected && this.state.clock !== "ended";
  }

  /** @returns {number | null} */
  get selectedNode() {
    return this.selection && "node" in this.selection ? this.selection.node : null;
  }

  /**
   * @returns {number} The virtual time to display, in seconds. It is interpolated between states,
   *   and is never ahead of the run.
   */
  get shownTime() {
    const { from, since, ms } = this.#animation;
    const part = (performance.now() - since) / ms;
    return part < 1 ? from + part * (this.state.time_s - from) : this.state.time_s;
  }

  /**
   * @param {number} node
   * @returns {{name: string, sign: string}}
   */
  status(node) {
    return STATUSES[this.state.nodes[node] ?? "u"];
  }

  /**
   * @param {number} link
   * @returns {boolean} Whether it is cut, one way or both.
   */
  isCut(link) {
    return (this.state.links[link] ?? "0") !== "0";
  }

  /** @param {Selection} selection */
  select(selection) {
    this.selection = selection;
    this.dispatchEvent(new Event("selection"));
  }

  /** @param {Line} line */
  log(line) {
    this.dispatchEvent(new CustomEvent("line", { detail: line }));
  }

  /**
   * Sends a command, and logs its output or the reason why it was rejected.
   * @param {string} command
   * @returns {Promise<boolean>}
   */
  async command(command) {
    try {
      /** @type {{output: string, data: {svg?: string} | null}} */
      const { output, data } = await callApi("command", { command });
      if (data?.svg) {
        this.dispatchEvent(new CustomEvent("story", { detail: { svg: data.svg, text: output } }));
      }
      // The answer to `get` is skipped here, because every client also receives it as an event.
      const lines = output.split("\n").filter((line) => line && !/^\[[\d.]+s\] /.test(line));
      if (lines.length)
        this.log({ text: lines.join("\n"), className: lines.length > 1 ? "table" : "" });
      return true;
    } catch (error) {
      this.log({
        text: `✕ ${command}: ${/** @type {Error} */ (error).message}`,
        className: "error",
      });
      return false;
    }
  }

  /**
   * Sends a command that begins a fault, for the time that the user has chosen.
   * @param {string} command
   * @returns {Promise<boolean>}
   */
  beginFault(command) {
    return this.command(this.faultDuration ? `${command} for ${this.faultDuration}` : command);
  }

  follow() {
    const events = openEvents();
    /** @type {<T>(name: string, handle: (data: T) => void) => void} */
    const on = (name, handle) =>
      events.addEventListener(name, ({ data }) => handle(JSON.parse(data)));
    const loadHistory = async () => {
      /** @type {{samples: Sample[], commands: CommandRecord[]}} */
      const { samples, commands } = await callApi("history");
      this.#mergeHistory(samples, commands);
    };
    events.onopen = loadHistory;
    events.onerror = () => {
      this.connected = false;
      this.dispatchEvent(new Event("state"));
    };
    on("missed", loadHistory);
    on("sample", (/** @type {Sample} */ sample) => this.#mergeHistory([sample], []));
    on("command", (/** @type {CommandRecord} */ mark) => this.#mergeHistory([], [mark]));
    on("rewound", (/** @type {{time_s: number}} */ { time_s }) => {
      this.samples = this.samples.filter((sample) => sample.time_s <= time_s);
      this.marks = this.marks.filter((mark) => mark.time_s < time_s);
      this.#animation = { from: time_s, since: -Infinity, ms: 1 };
      this.dispatchEvent(new Event("history"));
    });
    on("reply", (/** @type {Line} */ line) =>
      this.log({ text: line.text.replace(/^\[[\d.]+s\] /, "") }),
    );
    on("state", (/** @type {State} */ state) => {
      if (state.clock === "ended") events.close();
      this.#update(state);
    });
  }

  /** @param {State} state */
  #update(state) {
    const [before, span] = [this.state.traffic, state.time_s - this.state.time_s];
    if (span > 0 && before.length) {
      this.rates = this.rates.map(
        (rate, link) => (rate + Math.max(0, state.traffic[link] - before[link]) / span) / 2,
      );
    }
    if (span > 0) {
      // The animation lasts a little longer than the last gap between states, so that a late state
      // does not halt the motion.
      const since = performance.now();
      const waited = state.clock === "running" ? since - this.#animation.since : 0;
      this.#animation = {
        from: this.shownTime,
        since,
        ms: 1.2 * Math.min(Math.max(waited, 250), 1000),
      };
    }
    [this.state, this.connected] = [state, true];
    this.dispatchEvent(new Event("state"));
  }

  /**
   * Merges samples and commands into the history, which may already hold some of them.
   * @param {Sample[]} samples
   * @param {CommandRecord[]} marks
   */
  #mergeHistory(samples, marks) {
    /** @type {<T>(known: T[], more: T[], key: (item: T) => number) => T[]} */
    const merge = (known, more, key) =>
      [...new Map([...known, ...more].map((item) => [key(item), item])).values()]
        .sort((a, b) => key(a) - key(b))
        .slice(-HISTORY_LENGTH);
    const seen = new Set(this.marks.map((mark) => mark.number));
    for (const mark of marks.filter((mark) => !seen.has(mark.number))) {
      this.log({ text: `${clockTime(mark.time_s, 1)} ${mark.command}`, className: "soft" });
    }
    this.samples = merge(this.samples, samples, (sample) => sample.time_s);
    this.marks = merge(this.marks, marks, (mark) => mark.number);
    this.dispatchEvent(new Event("history"));
  }
}
