// A scanner is a fast keyboard. This knows when it is halfway through a code, so that a code that
// anything interrupts is dropped whole, and its tail never passes for a serial.
const KEY_GAP_MS = 100; // Keys closer together than this come from a scanner.
const TAIL_MS = 400; // The rest of a dropped code is ignored until its end, or this long a silence.

let lastKey = -Infinity;
let dropUntil = 0;

export const isScanning = () => performance.now() - lastKey < KEY_GAP_MS;
export const isDropping = () => performance.now() < dropUntil;

export function noteKey() {
  lastKey = performance.now();
  if (isDropping()) dropRest();
}

export function dropRest() {
  dropUntil = performance.now() + TAIL_MS;
}

export function noteEnd() {
  lastKey = -Infinity;
  dropUntil = 0;
}

export async function scanEnded() {
  while (isScanning()) await new Promise((resolve) => setTimeout(resolve, 20));
}

// "part", "lot" or "operator" for a code such as LOT:L1. The station has the last word on it.
export function labelKind(text, prefix) {
  const code = text.startsWith(prefix) ? text.slice(prefix.length) : text;
  const word = /^(?:\][a-z][0-9a-z])?(part|lot|op):/i.exec(code)?.[1].toLowerCase();
  return word === "op" ? "operator" : word;
}

// The number on a socket's label, such as SITE:2.
export function labelSite(text, prefix) {
  const code = text.startsWith(prefix) ? text.slice(prefix.length) : text;
  return /^(?:\][a-z][0-9a-z])?site: *(\d{1,3})$/i.exec(code)?.[1];
}
