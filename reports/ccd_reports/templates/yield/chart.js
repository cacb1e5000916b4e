// Fills the design of plots/design.py with points, as plots/notebook.py does.
const EDGE = 0.02;
const plain = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;").replace(/{/g, "&#123;");

// Abramowitz and Stegun 26.2.23, good to 0.00045.
function normalScore(share) {
  const t = Math.sqrt(-2 * Math.log(Math.min(share, 1 - share)));
  const z = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)));
  return share < 0.5 ? -z : z;
}

function onto(value, scale) {
  const [bottom, top] = scale.range, room = EDGE * (top - bottom);
  return Math.min(Math.max(value, bottom + room), top - room);
}

function grouped(points) {
  const groups = new Map();
  for (const point of points) (groups.get(point.group) ?? groups.set(point.group, []).get(point.group)).push(point);
  return [...groups].sort(([a], [b]) => (a < b ? -1 : 1));
}

function addScores(points) {
  const total = points.reduce((sum, point) => sum + point.weight, 0);
  let below = 0;
  for (const point of [...points].sort((a, b) => a.value - b.value || 0)) {
    point.score = normalScore((below + point.weight / 2) / total);
    below += point.weight;
  }
}

function figureOf(points, scales, name) {
  const kind = DESIGN.kinds[name], groups = grouped(points);
  const measured = ["value", "other"].filter((column) => scales[column]);
  for (const [, own] of groups) addScores(own);
  for (const point of points) point.edge = onto(point.value, scales.value);
  const tip = "%{text}<br>%{customdata[0]:.6~g} %{meta[0]}"
    + (name === "scatter" ? " against %{customdata[1]:.6~g} %{meta[1]}" : "") + "<extra></extra>";

  function trace(style, some, placed) {
    const cells = (column) => some.map((p) => (placed && measured.includes(column) ? onto(p[column], scales[column]) : p[column]));
    const filled = { ...structuredClone(style), x: cells(kind.x), y: cells(kind.y) };
    if (name === "histogram") return { ...filled, xbins: scales.value.bins };
    const customdata = some.map((p) => [p.value, p.other, p.place]);
    return { ...filled, customdata, text: some.map((p) => p.serial), meta: measured.map((c) => scales[c].unit), hovertemplate: tip };
  }

  const data = groups.map(([level, own]) => trace({ ...kind.trace, name: level }, own, false));
  if (kind.trace.type === "scatter") {
    const marked = DESIGN.marks.map((style, n) => [style, points.filter((p) => p.mark === n + 1)]);
    marked.push([DESIGN.off_scale, points.filter((p) => measured.some((c) => onto(p[c], scales[c]) !== p[c]))]);
    data.push(...marked.filter(([, own]) => own.length).map(([style, own]) => trace(style, own, true)));
  }
  return { data, layout: layoutOf(name, scales) };
}

function layoutOf(name, scales) {
  const layout = { ...DESIGN.layout, shapes: [] };
  for (const [axis, across] of ["xy", "yx"]) {
    const column = DESIGN.kinds[name][axis], scale = scales[column];
    const own = scale ? { title: { text: scale.title }, range: scale.range } : DESIGN.axes[column];
    for (const line of scale ? [...scale.limits, ...(name === "run" ? scale.control : [])] : []) {
      const ends = { [axis + 0]: line.at, [axis + 1]: line.at, [across + 0]: 0, [across + 1]: 1, [across + "ref"]: "paper" };
      layout.shapes.push({ ...line.shape, ...ends });
    }
    layout[axis + "axis"] = { ...layout[axis + "axis"], ...own };
  }
  return structuredClone(layout);
}

function draw(element, figure) {
  const buttons = [["toImage", "zoom2d", "pan2d", "autoScale2d", "resetScale2d"]];
  return Plotly.react(element, figure.data, figure.layout, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}
