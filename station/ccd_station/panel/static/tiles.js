// On a bench with several sites: each one's tile, and which of them the next scan is for.
// A choice is soon forgotten, so that it cannot be taken for that of a later chip.
const CHOICE_MS = 20000;

let timer;
export let chosen; // A site's number, or undefined.

export const all = [...document.querySelectorAll(".tile[data-site]")];
export const siteOf = (element) => Number(element.closest(".tile")?.dataset.site) || undefined;
export const tileOf = (site) => all.find((tile) => siteOf(tile) === site);

// `lasts` is for a dialog, which names its site for as long as it is open.
export function choose(site, lasts = false) {
  chosen = site;
  clearTimeout(timer);
  if (site && !lasts) timer = setTimeout(choose, CHOICE_MS);
  for (const tile of all) tile.classList.toggle("chosen", siteOf(tile) === site);
  for (const label of document.querySelectorAll(".whose")) label.textContent = tileOf(site)?.ariaLabel ?? "";
  document.body.classList.toggle("choosing", Boolean(site));
  document.dispatchEvent(new Event("choice"));
}

export function draw(sites, isStarting) {
  for (const tile of all) {
    const site = sites[siteOf(tile)];
    tile.dataset.look = site.look;
    tile.classList.toggle("running", site.running);
    tile.classList.toggle("early", isStarting(siteOf(tile)) && !site.running);
    if (tile.querySelector("progress")) {
      tile.querySelector("progress").value = site.fraction;
      tile.querySelector(".left").textContent = site.left;
    }
  }
}
