// Tests the story of a request, and rewinding, in the dashboard.

import assert from "node:assert/strict";
import { test } from "node:test";
import { withDashboard } from "./support/fixtures.js";
import { eventually, sendCommand, stepTo } from "./support/page_steps.js";

const QUIET = ["warmup=0s", "outages=", "nodes.user.rate=", "edge.insertion=always"];

test("the button Why? shows the last get as a diagram", () =>
  withDashboard("edge", QUIET, async (page) => {
    await sendCommand(page, "down es3");
    await page.getByRole("button", { name: "es3, down" }).waitFor();
    await sendCommand(page, "get user 7");
    await page.getByText("content 7 fetched from the origin").waitFor();
    await page.getByRole("button", { name: "Why?" }).click();
    const dialog = page.getByRole("dialog", { name: "The story of a request" });
    const diagram = dialog.getByRole("img", { name: "after `down es3`" });
    await eventually("the diagram to be drawn", () =>
      diagram.evaluate((/** @type {HTMLImageElement} */ image) => image.naturalWidth > 600),
    );
    await dialog.getByRole("button", { name: "Close" }).click();
    await dialog.waitFor({ state: "hidden" });
  }));

test("a click on a chart goes back to before a fault", () =>
  withDashboard("edge", QUIET, async (page) => {
    await stepTo(page, 20);
    await sendCommand(page, "down es3");
    await page.getByRole("button", { name: "es3, down" }).waitFor();
    await stepTo(page, 40);
    const chart = page.getByRole("figure", { name: "Nodes up" });
    const [plot, mark] = [chart.locator("svg"), chart.locator(".mark")];
    await mark.waitFor({ state: "attached" });
    const [box, markBox] = [await plot.boundingBox(), await mark.boundingBox()];
    assert(box && markBox);
    await plot.click({ position: { x: markBox.x - box.x - 20, y: box.height / 2 } });
    await page.getByText("1 typed command(s) are undone").waitFor();
    await page.getByRole("button", { name: "es3, up" }).waitFor();
    await mark.waitFor({ state: "detached" });
    const [minutes, seconds] = String(await page.locator(".time").textContent()).split(":");
    assert(Number(minutes) === 0 && Number(seconds) > 5 && Number(seconds) < 20, seconds);
  }));
