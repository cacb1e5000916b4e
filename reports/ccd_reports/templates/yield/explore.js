// One part's charts and units.
const UNITS_AT_A_TIME = 25;

async function unpacked(script) {
  const text = atob(script.textContent), bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

class Part {
  constructor(article, attempts) {
    Object.assign(this, { article, attempts, blocks: new Map(), order: [], latest: [], drawings: 0 });
    let units = 0;
    attempts.attempt.forEach((number, place) => {
      this.order[place] = units += number === 1;
      if (number) this.latest[attempts.chip[place]] = place;
    });
    this.form = this.find("form.explore");
    this.form?.addEventListener("change", (event) => {
      const { kind, against } = this.form.elements;
      if (event.target === against) kind.value = against.value ? kind.value : "run";
      else if (event.target === kind) against.value = "";
      this.chart();
    });
    this.find(".trend-split")?.addEventListener("change", () => this.trend());
    this.find(".unit-search").oninput = () => this.list(UNITS_AT_A_TIME);
    article.addEventListener("click", (event) => this.follow(event));
  }

  find(selector) { return this.article.querySelector(selector); }

  text(column, place) {
    const { codes, levels } = this.attempts.texts[column];
    return levels[codes[place]];
  }

  time(place) { return new Date(1000 * this.attempts.started[place]).toISOString().slice(0, 16).replace("T", " "); }

  follow(event) {
    const link = event.target.closest("a");
    if (link?.dataset.place && link.getAttribute("href") === "#") {
      event.preventDefault();
      this.open(Number(link.dataset.place));
    } else if (link?.dataset.chart) {
      this.show(link.dataset);
    } else if (link?.dataset.trend !== undefined) {
      this.find(".trend-split").value = link.dataset.trend;
      this.trend();
    }
  }

  show({ chart, split, kind }) {
    const fields = this.form.elements;
    fields.check.value = chart;
    if (kind) [fields.kind.value, fields.split.value, fields.against.value] = [kind, split, ""];
    return this.chart();
  }

  async block(number) {
    if (!this.blocks.has(number)) {
      const block = await unpacked(this.find(`script[data-check="${number}"]`));
      let place = 0;
      block.at = new Map(block.steps.map((step, n) => [(place += step), n]));
      this.blocks.set(number, block);
    }
    return this.blocks.get(number);
  }

  async chart() {
    const { check, kind, split, against } = Object.fromEntries(new FormData(this.form)), drawing = ++this.drawings;
    const block = await this.block(check), other = against && (await this.block(against));
    if (drawing !== this.drawings) return;
    const name = other ? "scatter" : kind, points = [];
    for (const [place, n] of block.at) {
      // A box takes no weights, so it has only the random sample.
      if (other ? !other.at.has(place) : name === "box" && !block.drawn[n]) continue;
      points.push({
        place, order: this.order[place], value: Number(block.values[n]), mark: block.marks[n],
        other: other ? Number(other.values[other.at.get(place)]) : null,
        weight: block.special[n] ? 1 : block.weight,
        serial: `${plain(this.attempts.serial[place])}, ${this.time(place)}`,
        group: split ? plain(this.text(split, place)) : "All units",
      });
    }
    const chart = this.find(".check-chart"), scales = { value: block.scale, edge: block.scale, other: other && other.scale };
    await draw(chart, figureOf(points, scales, name));
    chart.removeAllListeners("plotly_click");
    chart.on("plotly_click", ({ points: [point] }) => point.customdata && name !== "histogram" && this.open(point.customdata[2]));
    const extra = name === "box" ? "" : other ? ", with failed units and outliers" : ", with the failures, outliers and extremes";
    this.find(".chart-note").textContent = block.at.size === block.units
      ? `${counted(points.length, "unit")}, at the first attempt.`
      : `${points.length.toLocaleString("en")} of ${counted(block.units, "unit")}: a random sample${extra}.`
        + (name === "histogram" || name === "probability" ? " They are weighted to stand for all." : "");
    for (const link of this.article.querySelectorAll(".checks a")) link.closest("tr").classList.toggle("chosen", link.dataset.chart === check);
  }

  async trend() {
    const wanted = this.find(".trend-split").value, scripts = [...this.article.querySelectorAll("script[data-trend]")];
    await draw(this.find(".trend-chart"), await unpacked(scripts.find((script) => script.dataset.trend === wanted)));
  }

  link(place, text) {
    const link = element("a", { href: this.attempts.report[place] || "#" }, text);
    link.dataset.place = place;
    return link;
  }

  row(place, columns) {
    const { serial, failure, chip } = this.attempts, latest = this.latest[chip[place]];
    const cells = [this.link(place, serial[place]), this.time(place), ...columns.map((column) => this.text(column, place)),
      failure[place], latest > place ? this.link(latest, this.text("verdict", latest)) : ""];
    return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
  }

  // With no search, each unit's first failure. With one, every attempt that fits.
  list(most) {
    const words = wordsOf(this.find(".unit-search")), { serial, failure, chip, texts } = this.attempts;
    const table = this.find("table.units"), columns = JSON.parse(table.dataset.columns), seen = new Set();
    const searched = Object.keys(texts), found = [];
    serial.forEach((name, place) => {
      if (words.length) {
        const text = [name, failure[place], ...searched.map((column) => this.text(column, place))].join(" ").toLowerCase();
        if (words.every((word) => text.includes(word))) found.push(place);
      } else if (this.text("verdict", place) === "FAIL" && !seen.has(chip[place])) {
        seen.add(chip[place]);
        found.push(place);
      }
    });
    table.tBodies[0].replaceChildren(...found.slice(0, most).map((place) => this.row(place, columns)));
    table.hidden = !found.length;
    const all = counted(found.length, words.length ? "attempt" : "failed unit");
    const more = element("button", { onclick: () => this.list(most * 8) }, "Show more");
    this.find(".unit-note").replaceChildren(...(found.length > most ? [`The first ${most.toLocaleString("en")} of ${all}. `, more] : [`${all}.`]));
  }

  // A tester's file or a database has no report to go to, so the page shows what it knows.
  async open(place) {
    const { report, serial, chip, failure, texts } = this.attempts;
    if (report[place]) return location.assign(report[place]);
    const line = (...cells) => element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
    const tries = [...chip.keys()].filter((other) => chip[other] === chip[place]), readings = element("table", {});
    const facts = Object.keys(texts).filter((column) => !["verdict", "bin", "day"].includes(column));
    const dialog = this.find("dialog");
    dialog.querySelector("div").replaceChildren(
      element("h1", {}, serial[place]),
      element("p", { className: "soft" }, facts.map((column) => `${column} ${this.text(column, place)}`).join(" · ")),
      element("table", {}, ...tries.map((n) => line(this.time(n), this.text("verdict", n), this.text("bin", n), failure[n]))),
      element("h2", {}, "Readings of the first attempt that this page holds"), readings);
    dialog.showModal();
    const first = tries.find((n) => this.attempts.attempt[n] === 1);
    for (const option of this.form?.elements.check.options ?? []) {
      const block = await this.block(option.value), n = block.at.get(first);
      if (n === undefined) continue;
      const unit = new DOMParser().parseFromString(block.scale.unit, "text/html").body.textContent, value = Number(block.values[n]);
      const shown = isFinite(value) ? `${Number(value.toPrecision(6))} ${unit}` : "out of range";
      readings.append(line(option.text, shown, ["", "failed", "outlier", ""][block.marks[n]]));
    }
  }
}

async function start(article) {
  const part = new Part(article, await unpacked(article.querySelector("script[data-attempts]")));
  part.list(UNITS_AT_A_TIME);
  const lead = part.find(".findings a[data-chart]") ?? part.find(".checks a[data-chart]");
  const split = part.find(".findings a[data-trend]")?.dataset.trend;
  if (split) part.find(".trend-split").value = split;
  await Promise.all([lead && part.show(lead.dataset), part.find(".trend-split") && part.trend()]);
}

// A chart keeps its size in pixels, so it is told the paper's.
function fitCharts(width) {
  for (const chart of document.querySelectorAll(".js-plotly-plot")) Plotly.relayout(chart, { width, autosize: !width });
}
addEventListener("beforeprint", () => fitCharts(700));
addEventListener("afterprint", () => fitCharts(null));
Promise.all([...document.querySelectorAll("article")].map(start)).then(() => (document.body.ariaBusy = "false"));
