// Numbers as people read them, in the units of the command line.

const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const compact = new Intl.NumberFormat("en", { maximumSignificantDigits: 3, notation: "compact" });

function scaled(amount, unit) {
  const prefixes = ["", "k", "M", "G", "T", "P", "E"];
  while (amount >= 999.5 && prefixes.length > 1) {
    amount /= 1000;
    prefixes.shift();
  }
  return `${digits.format(amount)} ${prefixes[0]}${unit}`;
}

export const size = (bytes) => scaled(bytes, "B");
export const rate = (bitsPerSecond) => scaled(bitsPerSecond, "bit/s");
export const count = (number) => whole.format(number);
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const clock = (unixSeconds) => new Date(unixSeconds * 1000).toLocaleTimeString();

/** Never 0% of something, or 100% of less than all. */
export function percent(share) {
  const rounded = Math.round(100 * share);
  return share > 0 && rounded === 0 ? "<1%" : `${share < 0.9999 ? Math.min(rounded, 99) : rounded}%`;
}

export function amount(number) {
  return number && (number < 1e-3 || number >= 1e15) ? number.toExponential(1) : compact.format(number);
}

export function duration(seconds) {
  if (seconds < 0.9995) return `${digits.format(seconds * 1000)} ms`;
  if (seconds < 120) return `${digits.format(seconds)} s`;
  if (seconds < 7200) return `${digits.format(seconds / 60)} min`;
  if (seconds < 172800) return `${digits.format(seconds / 3600)} h`;
  return `${digits.format(seconds / 86400)} d`;
}

export function shortened(text, length) {
  const characters = [...text];
  return characters.length > length ? `${characters.slice(0, length - 1).join("")}…` : text;
}
