// The log of commands and replies, and a box for any command.

import { h, inputForm } from "./dom.js";

/** @import {Line, Run} from "./run.js" */

const KEPT_LINES = 300;

/**
 * @param {HTMLElement} section
 * @param {Run} run
 */
export function mountConsole(section, run) {
  const log = h("div", { className: "log", role: "log", tabIndex: 0, ariaLabel: "Log" });
  const box = inputForm(
    { placeholder: "A command, or help", ariaLabel: "Command" },
    "Run",
    async (input) => {
      if (await run.command(input.value)) input.value = "";
    },
  );
  const title = "Show the story of the last get";
  box.append(h("button", { type: "button", title, onclick: () => run.command("why") }, "Why?"));
  section.append(h("h2", {}, "Commands"), log, box);
  run.addEventListener("line", (event) => {
    const { text, className = "" } = /** @type {CustomEvent<Line>} */ (event).detail;
    log.append(h("p", { className }, text));
    if (log.childElementCount > KEPT_LINES) log.firstChild?.remove();
    log.scrollTop = log.scrollHeight;
  });
}
