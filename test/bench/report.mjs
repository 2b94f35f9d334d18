const round = (value) => Number(value.toPrecision(3)).toLocaleString("en-US");

function cell(figure) {
  if (!figure) return "";
  return round(figure.value) + (figure.cpu === undefined ? "" : ` (${round(figure.cpu)})`);
}

/** Markdown. CPU seconds are in brackets. */
export function tableOf(rows) {
  const lines = rows.map(({ work, unit, ours, peerName, peer, ratio, target, met }) => {
    const goal = target.least ? `≥ ${target.least}` : target.most ? `≤ ${target.most}` : "";
    const verdict = met === undefined ? "" : met ? ", met" : ", **missed**";
    const against = peer ? `${peerName}: ${cell(peer)}` : "";
    return [
      work,
      unit,
      cell(ours),
      against,
      ratio ? ratio.toFixed(2) : "",
      goal && goal + (target.absolute ? ` ${unit}` : "") + verdict,
    ];
  });
  const all = [["Work", "Unit", "regrow", "Against", "Ratio", "Target"], ...lines];
  const shown = all[0]
    .map((_, column) => column)
    .filter((column) => lines.some((line) => line[column]));
  const [head, ...body] = all.map(
    (line) => `| ${shown.map((column) => line[column]).join(" | ")} |`,
  );
  return [head, `|${"---|".repeat(shown.length)}`, ...body].join("\n");
}

/** Each comparison with Ceph as a bar: how many times better regrow does. */
export function chartOf(rows) {
  const bars = rows
    .filter(({ met, peer, peerName }) => peer && met !== undefined && peerName.startsWith("Ceph"))
    .map(({ work, ratio, target }) => ({ work, gain: target.most ? 1 / ratio : ratio }));
  const [left, span, pitch] = [300, 360, 28];
  const logs = [0, ...bars.map(({ gain }) => Math.log(gain))];
  const [least, most] = [Math.min(...logs), Math.max(1, ...logs)];
  const xOf = (gain) => Math.round(left + (span * (Math.log(gain) - least)) / (most - least));
  const [level, height] = [xOf(1), 60 + pitch * bars.length];
  const marks = bars.map(({ work, gain }, i) => {
    const [x, y] = [xOf(gain), 44 + pitch * i];
    return `<text x="${left - 8}" y="${y + 14}" text-anchor="end">${work}</text>
<rect x="${Math.min(x, level)}" y="${y}" width="${Math.abs(x - level)}" height="20" fill="${gain >= 1 ? "#2b7a4b" : "#b4532a"}"/>
<text x="${Math.max(x, level) + 6}" y="${y + 14}">${gain.toFixed(gain < 10 ? 2 : 0)}×</text>`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="720" height="${height}" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="white"/>
<text x="12" y="20" font-weight="bold">How many times better than Ceph regrow does, on a logarithmic scale</text>
${marks.join("\n")}
<line x1="${level}" x2="${level}" y1="38" y2="${height - 14}" stroke="black" stroke-dasharray="4 3"/>
<text x="${level}" y="35" text-anchor="middle">Ceph</text>
</svg>
`;
}
