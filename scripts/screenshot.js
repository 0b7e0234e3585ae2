// Takes the README's picture: node scripts/screenshot.js docs/dashboard.png

import { launchBrowser, withDashboard } from "./live_page.js";

const browser = await launchBrowser();
const settings = ["edge.insertion=adaptive", "outages.es.availability=0.9", "nodes.user.rate=60/s"];
await withDashboard(browser, "edge", settings, async (page) => {
  const command = page.getByLabel("Command", { exact: true });
  // These waits only space the faults out on the charts.
  for (const line of [
    "down es2,es3",
    "cut user es15",
    "down es7,es8,es9",
    "crash es12",
    "get user 1",
  ]) {
    await page.waitForTimeout(5000);
    await command.fill(line);
    await command.press("Enter");
  }
  await page.getByLabel("Find a node").fill("es8");
  await page.getByRole("button", { name: "Find" }).click();
  await page.waitForTimeout(3000);
  await page.screenshot({ path: process.argv[2] ?? "dashboard.png" });
});
await browser.close();
