import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { afterAll, afterEach, beforeAll, expect, it } from "vitest";
import { Cluster } from "../support/cluster.mjs";
import { startDev } from "../support/dev.mjs";
import { built, cleanEnv, eventually, REGROW } from "../support/product.mjs";
import { CHROMIUM, describeWithChromium, QUIET_CHROMIUM } from "./tools.js";

const { ClusterService, Connections } = built("rpc");

const KEY = `<img src=x onerror="document.title='hacked'"><b>&amp;#?%`;
const OBJECTS = 8;

describeWithChromium("the dashboard", () => {
  let browser;
  let cluster;
  let origin;
  let page;
  const [requests, faults, children] = [[], [], []];

  async function open(url, options) {
    await page?.context().close();
    page = await browser.newPage(options);
    page.setDefaultTimeout(90_000);
    page.on("request", (request) => requests.push(request.url().split("#")[0]));
    page.on("pageerror", (error) => faults.push(error.message));
    page.on(
      "console",
      (message) => /Security Policy|Trusted/.test(message.text()) && faults.push(message.text()),
    );
    await page.goto(url);
  }
  const sees = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
  const overflows = () => page.evaluate(() => document.documentElement.scrollWidth > innerWidth);

  /** A command that runs until it is stopped. */
  function start(args, env) {
    const child = spawn(REGROW[0], [REGROW[1], ...args], {
      env: cleanEnv(env),
      stdio: ["ignore", "pipe", "ignore"],
    });
    const ended = once(child, "exit");
    const running = {
      output: "",
      stop: () => Promise.all([ended, child.kill()]).then(([[code]]) => code),
    };
    child.stdout.on("data", (part) => {
      running.output += part;
    });
    children.push(running);
    return running;
  }

  beforeAll(async () => {
    browser = await chromium.launch({
      executablePath: CHROMIUM,
      args: QUIET_CHROMIUM,
    });
    cluster = await Cluster.start({ nodes: 5, flags: { "dead-after": "8s" } });
    origin = cluster.coordinators[0].details.http;
    await cluster.client.createBucket("photos", { code: "zigzag:k=2,r=2" });
    for (let i = 0; i < OBJECTS; i++)
      await cluster.client.put("photos", `${i}/${KEY}`, Buffer.alloc(1 << 20, i));
  });
  afterEach(() => expect(faults.splice(0)).toEqual([]));
  afterAll(() =>
    Promise.all([browser?.close(), cluster?.stop(), ...children.map((child) => child.stop())]),
  );

  it("is used by keyboard alone, on a phone, with a key that reads one bucket", async () => {
    const grants = [{ bucket: "photos", right: "READ" }];
    const { id, secret } = await cluster.admin.createKey({ name: "", grants, expiresAtMs: 0 });
    const enter = async (text) => {
      await sees("#token:focus");
      await page.keyboard.type(`${text}\n`);
    };
    await open(origin, { viewport: { width: 320, height: 640 }, colorScheme: "dark" });
    await enter("wrong");
    await sees("#refusal", "not valid");
    await enter(`${id}:${secret}`);
    for (const name of ["photos", "0/", KEY]) {
      await sees(".entry", name);
      const focused = () => page.locator(".entry:focus", { hasText: name }).count();
      for (let tabs = 0; tabs < 10 && !(await focused()); tabs++) await page.keyboard.press("Tab");
      await page.keyboard.press("Enter");
      await sees(name === KEY ? "#chunks:focus" : "#browser:focus");
    }
    const holders = await cluster.holders("photos", `0/${KEY}`);
    expect(await page.locator(".chunk .mono").allTextContents()).toEqual(
      holders.map((node) => node.id),
    );
    expect(await page.locator("#cluster").isVisible()).toBe(false);
    expect(await overflows()).toBe(false);
    await cluster.admin.revokeKey(id);
    await sees("#refusal", "not known");
    expect(requests.filter((url) => url.includes(secret))).toEqual([]);
  });

  it("names a trouble for as long as it lasts", async () => {
    await open(`${origin}/#token=${cluster.token}`);
    const [node] = cluster.nodes;
    const obstacle = join(node.dir, "state.json.new");
    await eventually(() => !mkdirSync(obstacle));
    await sees("#verdict", "needs attention");
    await sees("#concerns", `node ${node.id} is full or failing`);
    rmSync(obstacle, { recursive: true });
    await sees("#verdict", "Your data is safe");
  });

  it("follows a node's death and its repair", async () => {
    await open(`${origin}/#token=${cluster.token}`);
    await sees("#verdict", "Your data is safe");
    expect(page.url()).toBe(`${origin}/`);
    await page.getByLabel("Bucket and key").fill(`photos/0/${KEY}`);
    await page.keyboard.press("Enter");
    const [victim] = await cluster.holders("photos", `0/${KEY}`);
    await sees(".chunk", victim.id);

    // Slow enough that an estimate is made while work is left.
    await cluster.admin.updateSettings({ clusterBytesPerSecond: 200 << 10 });
    await victim.kill();
    await sees(".chunk.warning", victim.id);
    await sees(".node.critical", victim.id);
    await sees("#verdict", "less to spare");
    await sees("#work", /\d+% done, about \d+ \w+ left/);
    await sees(".wiring.flow");
    const drawn = await page.locator(".helpers li, .newcomer strong").allTextContents();
    const live = cluster.nodes.filter((node) => node !== victim).map(({ id }) => id);
    expect(live).toEqual(expect.arrayContaining(drawn));
    expect(new Set(drawn).size).toBeGreaterThanOrEqual(3);
    await sees("#drawing a", KEY);

    await cluster.admin.updateSettings({ clusterBytesPerSecond: 0 });
    await sees("#verdict", "Your data is safe");
    await page.locator(".chunk", { hasText: victim.id }).waitFor({ state: "detached" });
    const { traffic, reedSolomonBytes } = (await cluster.admin.status()).repair.total;
    await sees(
      ".figure",
      new RegExp(`^${Math.round(100 * (1 - traffic.downloadedBytes / reedSolomonBytes))}%$`),
    );
  });

  it("names the objects that are lost, and takes no key for markup", async () => {
    for (const node of cluster.nodes.filter(({ running }) => running).slice(1)) {
      await node.kill();
      await cluster.admin.setNodeDuty(node.id, "REMOVED");
    }
    await sees("#verdict", "Some data cannot be read");
    await sees(".concern.critical", `photos/0/${KEY}`);
    expect(await page.locator("main img, main b").count()).toBe(0);
    await page.setViewportSize({ width: 320, height: 640 });
    expect(await overflows()).toBe(false);
    expect(
      requests.filter((url) => !url.startsWith(origin) || url.includes(cluster.token)),
    ).toEqual([]);
  });

  it("says so while the coordinator does not answer, and `status --watch` does too", async () => {
    const watch = start(["status", "--watch"], {
      REGROW_ENDPOINT: cluster.endpoint,
      REGROW_TOKEN: cluster.token,
    });
    await eventually(() => watch.output.includes("Some data cannot be read"));
    const [coordinator] = cluster.coordinators;
    coordinator.pause();
    await sees("#trouble", "does not answer");
    await sees("#verdict h2", "not known");
    await eventually(() => watch.output.includes("NO ANSWER"));
    coordinator.resume();
    await sees("#verdict h2", "Some data cannot be read");
    expect(await page.locator("#trouble").isVisible()).toBe(false);
    await eventually(() => watch.output.split("NO ANSWER").at(-1).includes("Ctrl-C"));
    expect(await watch.stop()).toBe(0);
  });

  it("shows hundreds of nodes, and finds one", async () => {
    const large = await Cluster.start({ nodes: 0, flags: { "dead-after": "10m" } });
    const connections = new Connections(() => large.secrets.serviceToken());
    const idOf = (i) => i.toString(16).padStart(12, "a");
    const beat = (i) => {
      const location = { zone: "east", rack: `rack-${i % 20}` };
      const report = {
        address: "127.0.0.1:1",
        location,
        totalBytes: 4e12,
        freeBytes: 1e12 + 7e9 * i,
      };
      const request = { nodeId: idOf(1000 + i), report };
      return connections.call(large.endpoint, ClusterService.Heartbeat, request, {
        timeoutMs: 120_000,
      });
    };
    try {
      await Promise.all(Array.from({ length: 300 }, (_, i) => beat(i)));
      await open(`${large.coordinators[0].details.http}/#token=${large.token}`, {
        viewport: { width: 320, height: 640 },
      });
      await eventually(async () => (await page.locator(".cell").count()) === 300);
      expect(await page.locator(".node").count()).toBe(24);
      expect(await page.locator(".concern").count()).toBeLessThanOrEqual(10);
      expect(await overflows()).toBe(false);
      await page.getByLabel("Filter nodes").fill(idOf(1299));
      expect(await page.locator(".node strong").allTextContents()).toEqual([idOf(1299)]);
    } finally {
      connections.close();
      await large.stop();
    }
  });

  it("is signed in by the link that `regrow dev` prints", async () => {
    const directory = mkdtempSync(join(tmpdir(), "regrow-test-"));
    const dev = await startDev(directory, ["--nodes", 1]);
    try {
      expect(dev.output).toContain(dev.s3.endpoint);
      await open(/dashboard +(\S+)/.exec(dev.output)[1]);
      await sees("#verdict", "Nothing is stored yet");
      await page.getByRole("button", { name: "Sign out" }).click();
      await sees("#sign-in");
      expect(await page.locator("#board").isVisible()).toBe(false);
    } finally {
      await dev.stop();
      rmSync(directory, { recursive: true, force: true });
    }
  });
});
