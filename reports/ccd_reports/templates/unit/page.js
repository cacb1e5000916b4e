// pytest-html notes its sort order in the history, which would cost Back a second press.
history.pushState = (state, title, url) =>
  history.replaceState(state, title, new URL(url).search + location.hash);

// A row stays if it holds every word. In a row of several pins, so does each pin that is shown.
function filterChecks(text) {
  const words = text.toLowerCase().split(/\s+/).filter(Boolean);
  const textOf = (cells) => [...cells].map((cell) => cell.textContent).join(" ");
  const matches = (said) => words.every((word) => said.toLowerCase().includes(word));
  const checks = [...document.querySelectorAll(".checks tbody")];
  for (const check of checks) {
    const cells = check.rows[0].cells;
    const pins = [...check.querySelectorAll(".pins li")];
    for (const pin of pins) {
      pin.classList.toggle("filtered", !matches(`${textOf([cells[1], pin])} ${pin.dataset.result}`));
    }
    const shown = pins.length ? pins.some((pin) => !pin.matches(".filtered")) : matches(textOf(cells));
    check.classList.toggle("filtered", !shown);
  }
  const count = checks.filter((check) => !check.matches(".filtered")).length;
  document.getElementById("filtered").textContent =
    words.length ? `The filter shows ${count} of ${checks.length} rows. All are printed.` : "";
}

addEventListener("DOMContentLoaded", () => {
  const field = document.getElementById("filter");
  field.hidden = false;
  field.addEventListener("input", () => filterChecks(field.value));
});
