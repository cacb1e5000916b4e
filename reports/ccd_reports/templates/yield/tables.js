// Searching and sorting the page's tables.
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const wordsOf = (input) => input.value.toLowerCase().split(/\s+/).filter(Boolean);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0], way = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.ariaSort = null;
  heading.ariaSort = way > 0 ? "ascending" : "descending";
  const numeric = heading.classList.contains("number"), texts = new Intl.Collator("en", { numeric: true });
  const keyed = [...body.rows].map((row) => {
    const cell = row.cells[heading.cellIndex], key = cell.dataset.sort ?? cell.textContent;
    return [numeric ? parseFloat(key.replaceAll(",", "")) : key, row];
  });
  // A blank comes last, whichever way the column runs.
  keyed.sort(([a], [b]) => (numeric ? isNaN(a) - isNaN(b) || way * (a - b) || 0 : way * texts.compare(a, b)));
  body.append(...keyed.map(([, row]) => row));
}

for (const heading of document.querySelectorAll("table.sortable th")) {
  heading.replaceChildren(element("button", { onclick: () => sortBy(heading) }, heading.textContent));
}
for (const input of document.querySelectorAll("input[data-filters]")) {
  input.oninput = () => {
    const words = wordsOf(input);
    for (const row of document.getElementById(input.dataset.filters).tBodies[0].rows) {
      const text = row.textContent.toLowerCase();
      row.hidden = !words.every((word) => text.includes(word));
    }
  };
}
