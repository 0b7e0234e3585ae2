// Live charts over virtual time, with each command marked.

import { clockTime, h, number, setText, svg } from "./dom.js";

/** @import {Sample} from "./api.js" */
/** @import {Run} from "./run.js" */
/**
 * The definition of a chart. `value` receives the last few samples, because a single one holds too
 * few requests for a steady line. The chart is omitted if the run lacks the metric in `needs`.
 * @typedef {{title: string, unit?: string, top?: number, needs?: string,
 *   value: (samples: Sample[]) => number}} Chart
 */

/** At four samples a second, a chart shows one minute and is smoothed over three seconds. */
const [SHOWN_SAMPLES, SMOOTHED_SAMPLES] = [240, 12];
const [LEFT, TOP, BOTTOM] = [40, 8, 18];

/**
 * Sums a metric over the samples, multiplied by the metric `weight` if that is given.
 * @type {(samples: Sample[], metric: string, weight?: string) => number}
 */
export function total(samples, metric, weight) {
  return samples.reduce(
    (sum, { metrics }) => sum + (metrics[metric] ?? 0) * (weight ? (metrics[weight] ?? 0) : 1),
    0,
  );
}

/**
 * Returns the mean of a metric, with each sample weighted by the metric `weight`.
 * @type {(samples: Sample[], metric: string, weight: string) => number}
 */
export function mean(samples, metric, weight) {
  return total(samples, metric, weight) / total(samples, weight);
}

/** @type {(samples: Sample[], counter: string) => number} */
export function perSecond(samples, counter) {
  return total(samples, counter) / samples.reduce((sum, sample) => sum + sample.span_s, 0);
}

/**
 * Makes a chart that shows a counter as a rate, and any other metric as its mean.
 * @type {(run: Run, metric: string) => Chart}
 */
function chartOf(run, metric) {
  if (run.topology.counters.includes(metric)) {
    return { title: metric, unit: "/s", value: (samples) => perSecond(samples, metric) };
  }
  return {
    title: metric,
    value: (samples) =>
      total(samples, metric) /
      samples.filter(({ metrics }) => typeof metrics[metric] === "number").length,
  };
}

/**
 * Rounds up to 1, 2 or 5 times a power of ten.
 * @type {(value: number) => number}
 */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 5].find((step) => step * power >= value) ?? 10);
}

/**
 * Makes a click on a chart go back to the moment under the pointer, which its tooltip names.
 * @param {SVGElement} plot
 * @param {Run} run
 * @param {(x: number) => number} timeOf
 */
function offerRewind(plot, run, timeOf) {
  /** @type {(event: MouseEvent) => number | null} */
  const moment = ({ clientX }) => {
    const x = clientX - plot.getBoundingClientRect().left;
    const time = Math.floor(timeOf(x) * 1e6) / 1e6;
    return run.isLive && x >= LEFT && time >= 0 && time < run.state.time_s ? time : null;
  };
  plot.onpointermove = (event) => {
    const time = moment(event);
    plot.classList.toggle("rewinds", time !== null);
    const hint = time === null ? "" : `Click to rewind to ${clockTime(time, 1)}`;
    plot.parentElement?.setAttribute("title", hint);
  };
  plot.onclick = (event) => {
    const time = moment(event);
    if (time !== null) void run.command(`rewind to ${time.toFixed(6)}s`);
  };
}

/**
 * @param {SVGElement} plot
 * @param {Run} run
 * @param {Chart} chart
 * @returns {number} The latest value.
 */
function draw(plot, run, chart) {
  const { width, height } = plot.getBoundingClientRect();
  const { samples } = run;
  const first = Math.max(0, samples.length - SHOWN_SAMPLES);
  const points = samples
    .slice(first)
    .map(({ time_s }, i) => [
      time_s,
      chart.value(samples.slice(Math.max(0, first + i + 1 - SMOOTHED_SAMPLES), first + i + 1)),
    ]);
  if (!points.length) {
    plot.replaceChildren();
    plot.onclick = plot.onpointermove = null;
    return NaN;
  }
  const start = samples[first].time_s - samples[first].span_s;
  const end = Math.max(
    points[points.length - 1][0],
    ...run.marks.slice(-1).map((mark) => mark.time_s),
  );
  const top =
    chart.top ??
    roundUp(Math.max(...points.map(([, value]) => value).filter(Number.isFinite), 0) || 1);
  const xOf = (/** @type {number} */ time) =>
    LEFT + ((time - start) / (end - start)) * (width - LEFT - 4);
  const yOf = (/** @type {number} */ value) =>
    height - BOTTOM - Math.min(value / top, 1) * (height - TOP - BOTTOM);

  const levels = [0, top / 2, top].flatMap((value) => [
    svg("line", { class: "grid", x1: LEFT, x2: width, y1: yOf(value), y2: yOf(value) }),
    svg(
      "text",
      { x: LEFT - 4, y: yOf(value) + 3, "text-anchor": "end" },
      value.toLocaleString("en", { notation: "compact" }),
    ),
  ]);
  const step = roundUp(((end - start) * 70) / Math.max(70, width - LEFT));
  const times = [];
  for (let time = Math.ceil(start / step) * step; xOf(time) < width - 20; time += step) {
    times.push(
      svg(
        "text",
        { x: xOf(time), y: height - 4, "text-anchor": "middle" },
        clockTime(time, Math.max(0, Math.min(9, -Math.floor(Math.log10(step))))),
      ),
    );
  }
  // The charts share their time axis, so only the first one labels the commands.
  let labelled = plot.parentElement?.previousElementSibling ? Infinity : -Infinity;
  const marks = run.marks
    .filter((mark) => mark.time_s >= start && !/^get\s/i.test(mark.command))
    .slice(-100)
    .map(({ time_s, command }) => {
      const x = xOf(time_s);
      const mark = svg(
        "g",
        { class: "mark" },
        svg("title", {}, command),
        svg("line", { x1: x, x2: x, y1: TOP, y2: yOf(0) }),
      );
      if (x - labelled > 12) {
        labelled = x;
        mark.append(
          svg(
            "text",
            { transform: `translate(${x - 3} ${yOf(0) - 3}) rotate(-90)` },
            command.length > 24 ? `${command.slice(0, 23)}…` : command,
          ),
        );
      }
      return mark;
    });
  // The line breaks where there is no value.
  const path = points.map(([time, value], i) =>
    Number.isFinite(value)
      ? `${Number.isFinite(points[i - 1]?.[1]) ? "L" : "M"}${xOf(time).toFixed(1)} ${yOf(value).toFixed(1)}`
      : "",
  );
  offerRewind(plot, run, (x) => start + ((x - LEFT) / (width - LEFT - 4)) * (end - start));
  plot.replaceChildren(
    ...levels,
    ...times,
    ...marks,
    svg("path", { class: "series", d: path.join("") }),
  );
  return points[points.length - 1][1];
}

/** @type {(run: Run, heading: HTMLElement, current: () => Chart) => HTMLElement} */
function figure(run, heading, current) {
  const [plot, latest] = [svg("svg", { "aria-hidden": "true" }), h("output", { ariaLive: "off" })];
  const element = h("figure", {}, h("figcaption", {}, heading, latest), plot);
  const update = () => {
    if (document.hidden) return;
    const chart = current();
    element.ariaLabel = chart.title;
    setText(latest, number(draw(plot, run, chart)) + (chart.unit ?? ""));
  };
  run.addEventListener("history", update);
  heading.addEventListener("change", update);
  document.addEventListener("visibilitychange", update);
  new ResizeObserver(update).observe(element);
  return element;
}

/**
 * @param {HTMLElement} section
 * @param {Run} run
 * @param {Chart[]} charts The charts that the systems' views define.
 */
export function mountCharts(section, run, charts) {
  /** @type {Chart} */
  const nodesUp = {
    title: "Nodes up",
    top: run.topology.nodes.length,
    value: (samples) => samples[samples.length - 1].nodes_up,
  };
  const metricPicker = h(
    "select",
    { ariaLabel: "Metric to chart" },
    ...run.topology.metrics.map((name) => new Option(name)),
  );
  metricPicker.value = "net.frames_delivered";
  const shown = charts.filter(({ needs }) => !needs || run.topology.metrics.includes(needs));
  section.append(
    ...[...shown, nodesUp].map((chart) => figure(run, h("h2", {}, chart.title), () => chart)),
    figure(run, metricPicker, () => chartOf(run, metricPicker.value)),
  );
}
