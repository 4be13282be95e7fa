// Numbers and times in words. Times are always the region's own.

const NONE = "–";
const UNITS = { h: "hour", d: "day", w: "week", mo: "month" };

export const number = (value, digits = 0) =>
  value == null ? NONE : value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });

/** Two significant digits, or all those before the point. */
export const rounded = (value) =>
  value >= 10 ? number(value) : value.toLocaleString("en", { maximumSignificantDigits: 2 });

export function percent(share) {
  if (share == null) return NONE;
  if (share > 0.995 && share < 1) return ">99%";
  return share > 0 && share < 0.001 ? "<0.1%" : `${rounded(100 * share)}%`;
}

export function signedPercent(share) {
  const whole = Math.round(100 * share);
  return `${whole > 0 ? "+" : whole < 0 ? "−" : ""}${number(Math.abs(whole))}%`;
}

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const sentenceCase = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** A bare number would not read as a place. */
export const district = (name) => (/^\d/.test(name) ? `District ${name}` : name);

export function horizon(code) {
  const [, count, unit] = /^(\d+)(h|d|w|mo)$/.exec(code) ?? [];
  return unit ? counted(Number(count), UNITS[unit]) : sentenceCase(code);
}

const inZone = (moment, timeZone, parts) => new Date(moment).toLocaleString("en-GB", { timeZone, ...parts });
const clock = (moment, zone) => inZone(moment, zone, { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
const weekday = (moment, zone) => inZone(moment, zone, { weekday: "short" });

export const day = (moment, zone) => inZone(moment, zone, { day: "numeric", month: "short" });
export const date = (moment, zone) => inZone(moment, zone, { day: "numeric", month: "short", year: "numeric" });
export const dateTime = (moment, zone) => `${date(moment, zone)}, ${clock(moment, zone)}`;

/** A window leaves out its end, so one that ends at midnight is named by the day before. */
export function span(start, end, zone) {
  if (clock(start, zone) !== "00:00" || clock(end, zone) !== "00:00") {
    return `${weekday(start, zone)} ${dateTime(start, zone)} to ${weekday(end, zone)} ${day(end, zone)}, ${clock(end, zone)}`;
  }
  const last = new Date(end) - 1;
  const ending = `${weekday(last, zone)} ${date(last, zone)}`;
  return date(start, zone) === date(last, zone) ? ending : `${weekday(start, zone)} ${day(start, zone)} to ${ending}`;
}

export function ago(moment, zone) {
  const minutes = Math.floor((Date.now() - new Date(moment)) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${minutes} min ago`;
  return minutes < 48 * 60 ? `${counted(Math.floor(minutes / 60), "hour")} ago` : date(moment, zone);
}
