"use strict";
// Tables, maps and tooltips. Names come from users' files, so they only ever become text nodes.

const shared = JSON.parse(document.getElementById("shared").textContent);
const tooltip = document.getElementById("tooltip");
const ROWS_PER_PAGE = 10;
const REACH = 14; // how near the pointer must be to a point, in the chart's units
const NO_FIGURE = "#c3cad4";
const collator = new Intl.Collator("en", { numeric: true });
const panels = new Map();
let chosen = null; // the area that is followed through the report

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function shape(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

function fixed(value, decimals = 0) {
  if (value == null) return "–";
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString("en", digits).replace("-", "−");
}

const percent = (share) => (share == null ? "–" : `${fixed(100 * share, 1)}%`);
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

function interval(row, decimals) {
  return row.lower == null ? "–" : `${fixed(row.lower, decimals)} to ${fixed(row.upper, decimals)}`;
}

// A panel's data is parsed, and its table and map are built, when it is first needed.
function panelOf(node) {
  if (!panels.has(node)) {
    const data = JSON.parse(node.querySelector("script").textContent);
    const columns = Object.entries(data.columns);
    const rows = data.columns.area.map((area, index) => {
      const row = Object.fromEntries(columns.map(([name, values]) => [name, values[index]]));
      const [code, name, level] = shared.areas[area];
      return { ...row, code, name, level, flag: shared.statuses[row.status], note: shared.notes[row.note] };
    });
    const panel = { ...data, node, rows, byArea: new Map(rows.map((row) => [row.area, row])) };
    panels.set(node, panel);
    buildTable(panel);
    buildMap(panel);
    buildSeries(panel);
    mark(node);
  }
  return panels.get(node);
}

function tableColumns({ rows, decimals }) {
  const status = (row) =>
    element("span", { className: "status" }, element("i", { className: row.flag }), row.flag);
  const rank = (row) => (row.rank == null ? "–" : `${row.rank} (${row.rank_lower} to ${row.rank_upper})`);
  return [
    ["code", "Domain", "", (row) => row.code],
    ["name", "Name", "", (row) => row.name ?? ""],
    ["value", "Estimate", "number", (row) => fixed(row.value, decimals)],
    ["lower", `${shared.level} interval`, "number", (row) => interval(row, decimals)],
    ["cv", "CV", "number", (row) => percent(row.cv)],
    ["rank", "Rank", "number", rank],
    ["n", "Sample", "number", (row) => fixed(row.n)],
    ["population", "Population", "number", (row) => fixed(row.population)],
    ["status", "Status", "", status],
    ["note", "Note", "note", (row) => row.note ?? ""],
  ].filter(([key]) => rows.some((row) => row[key] != null));
}

function comparison(key, direction) {
  return ({ [key]: a }, { [key]: b }) => {
    if (a == null || b == null) return (a == null) - (b == null); // blanks last, either way
    return direction * (typeof a === "string" ? collator.compare(a, b) : a - b);
  };
}

function choice(label, options) {
  const all = [element("option", { value: "" }, label), ...options.map((o) => element("option", {}, o))];
  return element("select", { ariaLabel: label, hidden: options.length < 2 }, ...all);
}

function buildTable(panel) {
  const columns = tableColumns(panel);
  const search = element("input", { type: "search", placeholder: "Search code, name or note", ariaLabel: "Search" });
  const level = choice("All levels", [...new Set(panel.rows.map((row) => row.level))]);
  const status = choice("Any status", shared.statuses.filter((s) => panel.rows.some((row) => row.flag === s)));
  const [count, body] = [element("output"), element("tbody")];
  const previous = element("button", { type: "button", onclick: () => show(page - 1) }, "Previous");
  const next = element("button", { type: "button", onclick: () => show(page + 1) }, "Next");
  let [ordered, page] = [panel.rows, 0];

  function matching() {
    const words = folded(search.value).split(/\s+/).filter(Boolean);
    const has = (row, word) => (row.text ??= folded([row.code, row.name, row.note].join(" "))).includes(word);
    return ordered.filter(
      (row) => ["", row.level].includes(level.value) && ["", row.flag].includes(status.value) && words.every((w) => has(row, w)),
    );
  }

  function line(row) {
    const cells = columns.map(([, , className, text]) => element("td", { className }, text(row)));
    return element("tr", { className: row.area === chosen ? "chosen" : "", onclick: () => choose(row.area) }, ...cells);
  }

  function show(number) {
    const [rows, start] = [matching(), (page = number) * ROWS_PER_PAGE];
    const end = Math.min(start + ROWS_PER_PAGE, rows.length);
    body.replaceChildren(...rows.slice(start, end).map(line));
    count.textContent = rows.length ? `${fixed(start + 1)}–${fixed(end)} of ${fixed(rows.length)}` : "No match";
    [previous.disabled, next.disabled] = [page === 0, end === rows.length];
  }

  function sort(key, heading) {
    const direction = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of headings) other.ariaSort = null;
    heading.ariaSort = direction > 0 ? "ascending" : "descending";
    ordered = [...panel.rows].sort(comparison(key, direction));
    show(0);
  }

  const headings = columns.map(([key, title, style], index) =>
    element("th", { className: style === "number" ? style : "" },
      element("button", { type: "button", onclick: () => sort(key, headings[index]) }, title)),
  );
  panel.showChosen = () => {
    const place = matching().findIndex((row) => row.area === chosen);
    show(place < 0 ? page : Math.floor(place / ROWS_PER_PAGE));
  };
  panel.node.querySelector(".figures").append(
    element("div", { className: "controls", oninput: () => show(0) }, search, level, status, count, previous, next),
    element("div", { className: "scroll" }, element("table", {}, element("thead", {}, element("tr", {}, ...headings)), body)),
  );
  panel.showChosen();
}

function buildMap({ node, byArea, breaks, colours, decimals, undrawn, labels }) {
  const figure = node.querySelector('[data-chart="map"]');
  if (!figure) return;
  const [svg, hatches] = [figure.querySelector("svg"), []];
  svg.setAttribute("viewBox", `0 0 ${shared.atlas.width} ${shared.atlas.height}`);
  for (const [area, d] of shared.atlas.shapes) {
    const row = undrawn.includes(area) ? null : byArea.get(area);
    const fill = row?.value == null ? NO_FIGURE : colours[row.direction ?? breaks.filter((cut) => row.value >= cut).length];
    svg.append(shape("path", row ? { d, fill, "data-area": area } : { d, fill }));
    if (row?.flag === "unreliable") hatches.push(d);
  }
  svg.append(shape("path", { d: hatches.join(""), class: "hatch" }));
  const cuts = breaks.map((cut) => fixed(cut, decimals));
  labels ??= cuts.length ? [`< ${cuts[0]}`, ...cuts.map((cut) => `≥ ${cut}`)] : [];
  const swatch = (label, k) => element("span", {}, element("i", { style: `color:${colours[k]}` }), label);
  figure.querySelector(".legend").append(...labels.map(swatch));
}

function buildSeries(panel) {
  const figure = panel.node.querySelector('[data-chart="series"]');
  if (!figure) return;
  const siblings = [...panel.node.parentNode.querySelectorAll(".panel")];
  const level = panel.of ? panelOf(siblings.find((node) => node.dataset.indicator === panel.of)) : panel;
  const [select, svg] = [figure.querySelector("select"), figure.querySelector("svg")];
  const rows = level.rows.filter((row) => row.area in level.series.areas);
  select.append(...rows.map(({ area, code, name }) => element("option", { value: area }, name ? `${name} (${code})` : code)));
  select.value = rows.reduce((best, row) => (row.n > best.n ? row : best)).area;
  select.onchange = () => Number(select.value) !== chosen && choose(Number(select.value));
  panel.showSeries = () => {
    if (chosen in level.series.areas) select.value = chosen;
    drawSeries(svg, level, ...level.series.areas[select.value]);
  };
  panel.showSeries();
}

function drawSeries(svg, { series: { x, periods }, decimals }, y, reach) {
  const [left, right, top, bottom] = [80, 960, 12, 230];
  const floor = y.every((value) => value >= 0) ? 0 : -Infinity;
  const known = y.flatMap((value, k) => (value == null ? [] : [k]));
  const [lower, upper] = [-1, 1].map((side) => y.map((value, k) => Math.max(value + side * reach[k], floor)));
  const [least, most] = [Math.min(...known.map((k) => lower[k])), Math.max(...known.map((k) => upper[k]))];
  const rough = Math.max((most - least) / 4, 10 ** -decimals);
  const step = [1, 2, 5, 10].map((m) => m * 10 ** Math.floor(Math.log10(rough))).find((size) => size >= rough);
  const [first, last] = [Math.floor(least / step), Math.floor(most / step) + 1];
  const across = (k) => left + ((right - left) * (x[k] - x[0])) / (x.at(-1) - x[0] || 1);
  const up = (value) => bottom - ((bottom - top) * (value / step - first)) / (last - first);
  const text = (words, attributes) => Object.assign(shape("text", attributes), { textContent: words });
  const marks = [];
  for (let tick = first; tick <= last; tick++) {
    const [at, digits] = [up(tick * step), Math.max(0, -Math.floor(Math.log10(step) + 1e-9))];
    marks.push(shape("path", { d: `M${left - 14} ${at}H${right + 14}`, class: "grid" }));
    marks.push(text(fixed(tick * step, digits), { x: left - 20, y: at + 4, "text-anchor": "end" }));
  }
  let free = Infinity;
  for (let k = x.length - 1; k >= 0; k--) {
    if (across(k) > free) continue;
    marks.push(text(periods[k], { x: across(k), y: bottom + 20, "text-anchor": "middle" }));
    free = across(k) - 9 * periods[k].length - 12;
  }
  for (const k of known) {
    const [here, before] = [across(k), across(k - 1)];
    // A missing period leaves a gap.
    if (y[k - 1] != null && x[k] - x[k - 1] === 1) {
      const outline = `M${before} ${up(lower[k - 1])}V${up(upper[k - 1])}L${here} ${up(upper[k])}V${up(lower[k])}z`;
      marks.push(shape("path", { d: outline, class: "band" }));
      marks.push(shape("path", { d: `M${before} ${up(y[k - 1])}L${here} ${up(y[k])}`, class: "trend" }));
    }
    const point = shape("circle", { cx: here, cy: up(y[k]), r: 4 });
    point.append(Object.assign(shape("title", {}), { textContent: `${periods[k]}: ${fixed(y[k], decimals)}` }));
    marks.push(shape("path", { d: `M${here} ${up(lower[k])}V${up(upper[k])}`, class: "reach" }), point);
  }
  svg.replaceChildren(...marks);
}

function pointsOf(svg) {
  const numbers = svg.pointList ? [] : svg.dataset.points.split(",").map(Number);
  return (svg.pointList ??= Array.from({ length: numbers.length / 3 }, (_, k) => numbers.slice(3 * k, 3 * k + 3)));
}

function areaAt(event) {
  if (event.target.dataset?.area) return Number(event.target.dataset.area);
  const svg = event.target.closest?.("svg[data-points]");
  if (!svg) return null;
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  let [nearest, least] = [null, REACH];
  for (const [x, y, area] of pointsOf(svg)) {
    const distance = Math.hypot(x - at.x, y - at.y);
    if (distance < least) [nearest, least] = [area, distance];
  }
  return nearest;
}

function describe(area, node) {
  const [code, name] = shared.areas[area];
  const panel = node && panelOf(node);
  const row = panel?.byArea.get(area);
  const lines = [name ? `${name} (${code})` : code];
  if (row?.value != null) lines.push(`${fixed(row.value, panel.decimals)} (${interval(row, panel.decimals)})`);
  if (row) lines.push(`Sample ${fixed(row.n)}${panel.of ? "" : `, CV ${percent(row.cv)}`}`, row.note ? `${row.flag}: ${row.note}` : row.flag);
  return lines.join("\n");
}

function mark(root) {
  for (const old of root.querySelectorAll(".marker")) old.remove();
  if (chosen === null) return;
  for (const svg of root.querySelectorAll("svg[data-points]")) {
    const own = pointsOf(svg).filter((point) => point[2] === chosen);
    svg.append(...own.map(([cx, cy]) => shape("circle", { cx, cy, r: 6, class: "marker" })));
  }
  for (const path of root.querySelectorAll(`path[data-area="${chosen}"]`)) {
    path.parentNode.append(shape("path", { d: path.getAttribute("d"), class: "marker" }));
  }
}

function choose(area) {
  chosen = area === chosen ? null : area;
  mark(document);
  for (const panel of panels.values()) {
    panel.showChosen();
    panel.showSeries?.();
  }
}

function openPanel(node) {
  for (const tab of node.parentNode.querySelectorAll(".tabs button")) {
    const panel = document.getElementById(tab.getAttribute("aria-controls"));
    tab.ariaExpanded = String(panel === node);
    panel.classList.toggle("closed", panel !== node);
  }
  panelOf(node);
}

function openLinkedPanel() {
  const node = document.getElementById(location.hash.slice(1));
  if (!node?.classList.contains("panel")) return;
  openPanel(node);
  node.scrollIntoView();
}

document.body.classList.add("scripted");
for (const section of document.querySelectorAll(".estimate")) openPanel(section.querySelector(".panel"));
openLinkedPanel();
addEventListener("hashchange", openLinkedPanel);
addEventListener("beforeprint", () => {
  document.querySelectorAll(".panel").forEach(panelOf);
  for (const details of document.querySelectorAll("details")) details.open = true;
});
addEventListener("click", (event) => {
  const [tab, area] = [event.target.closest(".tabs button"), areaAt(event)];
  if (tab) openPanel(document.getElementById(tab.getAttribute("aria-controls")));
  if (area !== null) choose(area);
});
addEventListener("pointermove", (event) => {
  const area = areaAt(event);
  tooltip.hidden = area === null;
  if (area === null) return;
  tooltip.textContent = describe(area, event.target.closest(".panel"));
  tooltip.style.left = `${Math.min(event.clientX + 14, innerWidth - 300)}px`;
  tooltip.style.top = `${Math.min(event.clientY + 14, innerHeight - tooltip.offsetHeight - 8)}px`;
});
addEventListener("scroll", () => {
  tooltip.hidden = true;
  const links = [...document.querySelectorAll("nav a")];
  const here = links.findLast((link) => document.querySelector(link.hash).getBoundingClientRect().top < innerHeight / 3);
  for (const link of links) link.ariaCurrent = link === here ? "true" : null;
});
