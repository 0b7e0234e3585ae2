// Tests the dashboard's controls, panels and charts.

import assert from "node:assert/strict";
import { test } from "node:test";
import { withDashboard } from "./support/fixtures.js";
import { position } from "./support/page_steps.js";

/** @import {Page} from "playwright-core" */

/** Six servers without outages hold one content, which survives the loss of exactly one. */
const SIX_SERVERS = [
  "warmup=1s",
  "outages=",
  "nodes.es.count=6",
  "catalog.contents=1",
  "edge.insertion=static",
];

/** @type {(page: Page, title: string, value: string) => Promise<void>} */
function chartShows(page, title, value) {
  return page
    .getByRole("figure", { name: title })
    .locator("output")
    .getByText(value, { exact: true })
    .waitFor();
}

/**
 * Returns the colour of one pixel of the map.
 * @type {(page: Page, x: number, y: number) => Promise<string>}
 */
function pixel(page, x, y) {
  return page.locator("canvas").evaluate(
    (/** @type {HTMLCanvasElement} */ canvas, [x, y]) => {
      const { left, top } = canvas.getBoundingClientRect();
      return String(canvas.getContext("2d")?.getImageData(x - left, y - top, 1, 1).data);
    },
    [x, y],
  );
}

test("clicking servers down changes their state, the chunks and the charts", () =>
  withDashboard("edge", SIX_SERVERS, async (page) => {
    const [panel, chunks] = ["Selection", "Chunks"].map((name) =>
      page.getByRole("region", { name }),
    );
    await chartShows(page, "Restored from chunks", "100%");
    await chartShows(page, "Nodes up", "8");
    await chunks.getByText("can lose 1").waitFor();
    const line = page.getByRole("figure", { name: "Nodes up" }).locator(".series");
    const levels = async () => new Set((await line.getAttribute("d"))?.match(/ [\d.]+/g)).size;
    assert.equal(await levels(), 1);

    const [x, y] = await position(page, "es3, up");
    const filled = await pixel(page, x - 4, y - 4);
    await page.mouse.click(x, y);
    await panel.getByRole("cell", { name: "1,000", exact: true }).first().waitFor();
    await panel.getByRole("button", { name: "Down" }).click();
    await panel.getByRole("heading", { name: "es3 ⊘ down" }).waitFor();
    await page.getByRole("button", { name: "es3, down" }).waitFor();
    assert.notEqual(await pixel(page, x - 4, y - 4), filled);
    await chartShows(page, "Nodes up", "7");
    assert.equal(await levels(), 2);
    await page.locator(".mark text", { hasText: "down es3" }).waitFor();
    await chunks.getByText("none to spare").waitFor();

    await chunks.getByRole("button", { name: "Toggle es4" }).click();
    await chunks.getByText("origin, 1 short").waitFor();
    await chartShows(page, "Restored from chunks", "0%");
  }));

test("each cluster has a table of its own", () =>
  withDashboard(
    "edge",
    [
      ...SIX_SERVERS,
      "nodes.farm={kind='edge-client'}",
      "nodes.barn={kind='edge-server',count=4,capacity=1,k=2}",
      "links.farm.between=['farm','barn,origin']",
    ],
    async (page) => {
      const chunks = page.getByRole("region", { name: "Chunks" });
      await chunks.getByText("Any 5 restore").waitFor();
      assert.equal(await chunks.getByRole("button", { name: /Toggle/ }).count(), 6);
      await chunks.getByRole("combobox", { name: "Cluster" }).selectOption({ index: 1 });
      await chunks.getByText("Any 2 restore").waitFor();
      await chunks.getByText("can lose 2").waitFor();
      assert.equal(await chunks.getByRole("button", { name: /Toggle barn/ }).count(), 4);
    },
  ));

test("a link can be clicked, changed and cut", () =>
  withDashboard("edge", SIX_SERVERS, async (page) => {
    const [[x1, y1], [x2, y2]] = [
      await position(page, "user, up"),
      await position(page, "es2, up"),
    ];
    await page.mouse.click((x1 + x2) / 2, (y1 + y2) / 2);
    await page.getByLabel("Link settings").fill("loss=5%");
    await page.keyboard.press("Enter");
    await page.getByText("delay=2ms rate=1Gbit/s loss=0.05").first().waitFor();
    await page.getByRole("button", { name: "Cut", exact: true }).click();
    await page.getByRole("heading", { name: "user – es2 ✕ cut" }).waitFor();
    await page.getByText("none to spare").waitFor();
  }));

test("the keyboard alone pauses, steps and fails a server", () =>
  withDashboard("edge", SIX_SERVERS, async (page) => {
    /** @type {(target: import("playwright-core").Locator) => Promise<void>} */
    const tabTo = async (target) => {
      for (
        let presses = 0;
        !(await target.evaluate((element) => element === document.activeElement));
        presses++
      ) {
        assert(presses < 20, "Tab never reaches it");
        await page.keyboard.press("Tab");
      }
    };
    const time = async () => Number((await page.locator(".time").textContent())?.split(":")[1]);
    await page.getByText("running", { exact: true }).waitFor();
    await tabTo(page.getByRole("button", { name: "Pause" }));
    await page.keyboard.press("Enter");
    await page.getByText("paused", { exact: true }).waitFor();
    const before = await time();
    await page.keyboard.press("Tab");
    await page.keyboard.type("2s\n");
    await page
      .getByText(`0:${(before + 2).toFixed(3).padStart(6, "0")}`, { exact: true })
      .waitFor();

    await tabTo(page.getByRole("application"));
    for (const key of ["ArrowUp", "ArrowUp", "Enter", "Tab", "Tab", "Enter"])
      await page.keyboard.press(key);
    await page.getByRole("heading", { name: "es1 ✕ crashed" }).waitFor();
  }));

test("a user's text stays text, and a typing error gets a hint", () => {
  const markup = "<img src=x onerror=alert(1)>";
  return withDashboard("edge", [...SIX_SERVERS, `nodes.es1.label=${markup}`], async (page) => {
    await page.mouse.click(...(await position(page, "es1, up")));
    await page
      .getByRole("region", { name: "Selection" })
      .getByText(markup, { exact: true })
      .waitFor();
    const [box, log] = [page.getByLabel("Command", { exact: true }), page.getByRole("log")];
    for (const [typed, shown] of [
      ["show es1", `es1 (${markup})`],
      [`down ${markup}`, "unknown node `<img`"],
      ["dwon es1", "did you mean `down`?"],
    ]) {
      await box.fill(typed);
      await box.press("Enter");
      await log.getByText(shown).waitFor();
    }
    assert.equal(await page.locator("img[src=x], img[onerror]").count(), 0);
    await box.fill("quit");
    await box.press("Enter");
    await page.getByRole("banner").getByText("the run has ended").waitFor();
  });
});

test("one of 5,000 nodes can be found and failed", () =>
  withDashboard(
    "relay",
    ["nodes.relay.count=5000", "links.ring.delay=1s", "duration=1h"],
    async (page) => {
      await page.getByLabel("Find a node").fill("relay4321");
      await page.keyboard.press("Enter");
      await page.getByRole("button", { name: "Down" }).click();
      await page.getByRole("button", { name: "relay4321, down" }).waitFor();
      await chartShows(page, "Nodes up", "4,999");
    },
  ));

test("faults can be begun for a time, are listed with their counts, and can be undone", () =>
  withDashboard("edge", SIX_SERVERS, async (page) => {
    const [panel, faults] = ["Selection", "Faults"].map((name) =>
      page.getByRole("region", { name }),
    );
    const [x, y] = await position(page, "es3, up");
    const plain = await pixel(page, x + 14, y);
    await page.mouse.click(x, y);
    await panel.getByRole("button", { name: "Slow" }).click();
    await page.getByText("1 slow").waitFor();
    await panel.getByRole("button", { name: "Corrupt" }).click();
    await page.getByText("es3: damaged 1 chunk(s)").waitFor();

    await faults.getByLabel("New faults last").fill("1h");
    await faults.getByText("New rule on messages").click();
    await faults.getByLabel("Type of message").selectOption("chunk");
    await faults.getByLabel("Which messages").fill("from es2 first 2");
    await page.keyboard.press("Enter");
    await faults.getByText(/^2 of \d+ matching frames, until 1:00:/).waitFor();
    await faults.getByRole("heading", { name: "3 in force" }).waitFor();

    await page.getByLabel("Command", { exact: true }).fill("link user es1 loss=1%");
    await page.keyboard.press("Enter");
    await page.getByText("1 changed").waitFor();
    await page.getByRole("button", { name: "es1, up" }).waitFor();
    await page.mouse.click(...(await position(page, "es1, up")));
    assert.notEqual(await pixel(page, x + 14, y), plain);
    await faults.getByRole("button", { name: "Undo slow es3 20ms" }).click();
    await page.getByText("1 slow").waitFor({ state: "hidden" });
    await faults.getByRole("button", { name: "Reset" }).click();
    await faults.getByRole("heading", { name: "No fault in force" }).waitFor();
  }));
