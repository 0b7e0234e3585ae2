// The dialog that shows the story of a request as a sequence diagram.

import { h } from "./dom.js";

/** @import {Run} from "./run.js" */
/** @typedef {{svg: string, text: string}} Story */

/** @param {Run} run */
export function mountStory(run) {
  const [image, save] = [h("img"), h("a", { download: "story.svg" }, "Save as SVG")];
  const dialog = h(
    "dialog",
    { id: "story", ariaLabel: "The story of a request" },
    h("form", { method: "dialog", className: "row" }, h("button", {}, "Close"), save),
    h("div", { tabIndex: 0 }, image),
  );
  document.body.append(dialog);
  run.addEventListener("story", (event) => {
    const { svg, text } = /** @type {CustomEvent<Story>} */ (event).detail;
    // As an image, the diagram can run no script, whatever the names in it.
    image.src = save.href = `data:image/svg+xml,${encodeURIComponent(svg)}`;
    image.alt = text;
    if (!dialog.open) dialog.showModal();
  });
}
