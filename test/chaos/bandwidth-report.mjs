// The results of a bandwidth run, as Markdown tables and as a chart.
const BASELINE = "rs:";
const COLORS = { measured: "#1f6fb2", baseline: "#d5d9de", bound: "#1b1f23", waiting: "#a9c8e3" };
const CHART = { labelWidth: 190, panelWidth: 270, gap: 36, top: 62, rowHeight: 36, bottom: 44 };

const mebibytes = (bytes) => (bytes / 2 ** 20).toFixed(1);
const seconds = (ms) => `${(ms / 1000).toFixed(1)} s`;
const wholeMs = ({ detectionMs, repairMs }) => detectionMs + repairMs;
const linkName = (bitsPerSecond) => (bitsPerSecond ? `${bitsPerSecond / 1e6} Mbit/s` : "unlimited");

function markdown(rows) {
  const widths = rows[0].map((_, i) => Math.max(...rows.map((row) => row[i].length)));
  const line = (row) => `| ${row.map((cell, i) => cell.padEnd(widths[i])).join(" | ")} |`;
  return [rows[0], widths.map((width) => "-".repeat(width)), ...rows.slice(1)].map(line).join("\n");
}

export function trafficTable(results) {
  const rows = results.map((result) => {
    const perByte = (bytes) => (bytes === null ? "-" : (bytes / result.lostBytes).toFixed(2));
    return [
      result.code,
      linkName(result.bitsPerSecond),
      mebibytes(result.lostBytes),
      mebibytes(result.linkBytes),
      perByte(result.linkBytes),
      perByte(result.boundBytes),
      perByte(result.reedSolomonBytes),
      perByte(result.helperReadBytes),
      perByte(result.helperDeviceBytes),
      result.helperReads ? ((result.helperReads * 2 ** 20) / result.lostBytes).toFixed(1) : "-",
    ];
  });
  const heading =
    "Code,Links,Lost MiB,Moved MiB,Moved,Bound,RS,Helper reads,From device,Reads a MiB";
  return markdown([heading.split(","), ...rows]);
}

/** Each time is also given as a share of what the first Reed-Solomon code took for as many bytes. */
export function timeTable(results) {
  const rows = results.map((result) => {
    const baseline = results.find(
      ({ code, bitsPerSecond }) =>
        code.startsWith(BASELINE) && bitsPerSecond === result.bitsPerSecond,
    );
    const timed = (ms) => [
      seconds(ms(result)),
      baseline
        ? (ms(result) / result.lostBytes / (ms(baseline) / baseline.lostBytes)).toFixed(2)
        : "-",
    ];
    return [
      result.code,
      linkName(result.bitsPerSecond),
      ...timed((r) => r.repairMs),
      seconds(wholeMs(result)),
      ...(result.diskBusyMs ? timed((r) => r.diskBusyMs) : ["-", "-"]),
      `${seconds(result.planned.repairMs)}, ${result.planned.boundBy}`,
    ];
  });
  return markdown([
    [
      "Code",
      "Links",
      "From declared dead",
      "Of RS",
      "From the kill",
      "Disks busy",
      "Of RS",
      "Plan",
    ],
    ...rows,
  ]);
}

function text(x, y, content, attributes = "") {
  return `<text x="${x.toFixed(1)}" y="${y}" ${attributes}>${content}</text>`;
}

function bar(x, y, width, height, color) {
  return `<rect x="${x.toFixed(1)}" y="${y}" width="${width.toFixed(1)}" height="${height}" fill="${color}"/>`;
}

function legend(x, y, entries) {
  let at = x;
  return entries.flatMap(([color, name]) => {
    const width = color === COLORS.bound ? 2 : 10;
    const parts = [
      bar(at, y - 10, width, 11, color),
      text(at + width + 5, y, name, 'font-size="11"'),
    ];
    at += width + 18 + 6.2 * name.length;
    return parts;
  });
}

/** `draw(result, x, y, scale)` gives one row's shapes. `most` is the longest bar's value. */
function panel(column, results, { title, most, keys, draw }) {
  const { labelWidth, panelWidth, gap, top, rowHeight } = CHART;
  const x = labelWidth + column * (panelWidth + gap);
  const scale = (panelWidth - 44) / Math.max(...results.map(most));
  return [
    text(x, 26, title[0], 'font-weight="bold"'),
    text(x, 44, title[1], 'font-size="11" fill="#57606a"'),
    ...results.flatMap((result, row) => draw(result, x, top + row * rowHeight, scale)),
    ...legend(x, top + results.length * rowHeight + 18, keys),
  ];
}

function bytesPanel(title, field, withBound) {
  const perByte = (result, name) => (result[name] ?? 0) / result.lostBytes;
  const most = (result) => Math.max(perByte(result, field), perByte(result, "reedSolomonBytes"));
  return {
    title: [title, "bytes for each byte lost"],
    most,
    keys: [
      [COLORS.measured, "measured"],
      [COLORS.baseline, "Reed-Solomon"],
      ...(withBound ? [[COLORS.bound, "bound"]] : []),
    ],
    draw: (result, x, y, scale) => [
      bar(x, y, perByte(result, "reedSolomonBytes") * scale, 24, COLORS.baseline),
      bar(x, y + 5, perByte(result, field) * scale, 14, COLORS.measured),
      withBound
        ? bar(x + perByte(result, "boundBytes") * scale - 1, y - 2, 2, 28, COLORS.bound)
        : "",
      text(x + most(result) * scale + 8, y + 17, perByte(result, field).toFixed(2)),
    ],
  };
}

function timePanel(bitsPerSecond) {
  return {
    title: ["Time to full health", `from the kill; links ${linkName(bitsPerSecond)}`],
    most: wholeMs,
    keys: [
      [COLORS.waiting, "until declared dead"],
      [COLORS.measured, "repair"],
    ],
    draw: (result, x, y, scale) => [
      bar(x, y + 5, result.detectionMs * scale, 14, COLORS.waiting),
      bar(x + result.detectionMs * scale, y + 5, result.repairMs * scale, 14, COLORS.measured),
      text(x + wholeMs(result) * scale + 8, y + 17, seconds(wholeMs(result))),
    ],
  };
}

/** Of the last rate that was run. */
export function chart(allResults) {
  const { bitsPerSecond, helperReadBytes } = allResults.at(-1);
  const results = allResults.filter((result) => result.bitsPerSecond === bitsPerSecond);
  const panels = [
    bytesPanel("On the links", "linkBytes", true),
    ...(helperReadBytes === null ? [] : [bytesPanel("Read by helpers", "helperReadBytes", false)]),
    timePanel(bitsPerSecond),
  ];
  const { labelWidth, panelWidth, gap, top, rowHeight, bottom } = CHART;
  const margin = Math.max(
    0,
    7.5 * Math.max(...results.map(({ code }) => code.length)) + 24 - labelWidth,
  );
  const width = margin + labelWidth + panels.length * (panelWidth + gap);
  const height = top + results.length * rowHeight + bottom;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="${-margin} 0 ${width} ${height}" width="${width}" height="${height}" font-family="sans-serif" font-size="13" fill="#1b1f23" role="img">`,
    "<title>Repair traffic, helper reads and time to full health, by code</title>",
    bar(-margin, 0, width, height, "#ffffff"),
    ...results.map(({ code }, row) =>
      text(labelWidth - 12, top + row * rowHeight + 17, code, 'text-anchor="end"'),
    ),
    ...panels.flatMap((content, column) => panel(column, results, content)),
    "</svg>\n",
  ]
    .filter(Boolean)
    .join("\n");
}
