// The Faults panel: the faults in force, the time that new ones last, and a form for new rules.

import { clockTime, h, inputForm, number, setText } from "./dom.js";

/** @import {FaultRecord} from "./api.js" */
/** @import {Run} from "./run.js" */

const TREATMENTS = ["drop", "delay", "duplicate", "flip", "hold"];

/**
 * @param {HTMLElement} section
 * @param {Run} run
 */
export function mountFaults(section, run) {
  const [title, list, more] = [
    h("h2", { className: "grow" }),
    h("ul"),
    h("p", { className: "soft" }),
  ];
  const release = h("button", { onclick: () => run.command("release") }, "Release");
  const reset = h("button", { onclick: () => run.command("reset") }, "Reset");
  const duration = h("input", { className: "grow", size: 6, placeholder: "until undone, or 5s" });
  duration.oninput = () => (run.faultDuration = duration.value.trim());
  section.append(
    h("div", { className: "row" }, title, release, reset),
    list,
    more,
    h("label", { className: "row soft" }, "New faults last", duration),
    h("details", {}, h("summary", {}, "New rule on messages"), ...ruleForm(run)),
  );
  /** @type {Map<number, ReturnType<typeof faultItem>>} */
  const items = new Map();
  run.watch("state", () => {
    const { faults, fault_count } = run.state;
    setText(title, fault_count ? `${number(fault_count)} in force` : "No fault in force");
    setText(more, fault_count > faults.length ? `These are the latest ${faults.length}.` : "");
    release.hidden = !faults.some(({ command }) => /^hold\b/i.test(command));
    reset.hidden = !fault_count;
    // An item stays for as long as its fault does, so that its button keeps the focus.
    for (const [key, { element }] of items) {
      if (faults.some((fault) => fault.number === key)) continue;
      element.remove();
      items.delete(key);
    }
    for (const fault of faults) {
      const item = items.get(fault.number) ?? faultItem(run, fault);
      if (!items.has(fault.number)) list.append(item.element);
      items.set(fault.number, item);
      const until = fault.until_s === null ? "" : `, until ${clockTime(fault.until_s, 1)}`;
      setText(item.detail, fault.acts_on + until);
    }
  });
}

/** @type {(run: Run, fault: FaultRecord) => {element: HTMLElement, detail: HTMLElement}} */
function faultItem(run, { number, command }) {
  const detail = h("p", { className: "soft" });
  const undo = h(
    "button",
    { ariaLabel: `Undo ${command}`, onclick: () => run.command(`undo ${number}`) },
    "Undo",
  );
  const text = h("div", { className: "grow" }, h("code", {}, command), detail);
  return { element: h("li", { className: "row" }, text, undo), detail };
}

/** @type {(run: Run) => HTMLElement[]} */
function ruleForm(run) {
  /** @type {(ariaLabel: string, names: string[]) => HTMLSelectElement} */
  const choice = (ariaLabel, names) =>
    h("select", { ariaLabel }, ...names.map((name) => h("option", {}, name)));
  const treatment = choice("What the rule does", TREATMENTS);
  const delay = h("input", { ariaLabel: "Delay", value: "50ms", size: 4, hidden: true });
  const type = choice("Type of message", run.topology.message_types);
  treatment.onchange = () => (delay.hidden = treatment.value !== "delay");
  const form = inputForm(
    { ariaLabel: "Which messages", placeholder: "from es3 first 2", required: false },
    "Add rule",
    ({ value }) => {
      const words = [treatment.value, delay.hidden ? "" : delay.value, type.value, value];
      return run.beginFault(words.filter(Boolean).join(" "));
    },
  );
  return [h("div", { className: "row" }, treatment, delay, type), form];
}
