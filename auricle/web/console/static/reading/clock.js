// The recording's clock, as reports/content/clock.py tells it. The browser's own zone plays no part.
import { state } from "./state.js";

export const DAY_S = 86400;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY_S];
const { clock: settings, duration_s, days } = state.reading;

const settingAt = (time_s) => settings.findLast(({ from_s }) => from_s <= time_s) ?? settings[0];
const two = (number) => String(number).padStart(2, "0");

// What the clock shows, in seconds since 1970. Without a time of day, it counts from the start.
export const shown_s = (time_s) => time_s + (settingAt(time_s)?.zero_s ?? 0);
const dateAt = (time_s) => new Date(Math.round(1000 * shown_s(time_s)));
const dayName = (date) => `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;

// Such as "10:30:00"; or "3 Mar 10:30:00" in a recording that passes midnight.
export function timeAt(time_s, { dated = days.length > 1, exact = false } = {}) {
  const rounded_s = exact ? time_s : Math.round(time_s);
  const date = dateAt(rounded_s);
  const rest = date.toISOString().slice(13, exact ? 23 : 19);
  if (!settings.length) return Math.floor(date / 3600_000) + rest;
  const setting = settingAt(rounded_s);
  const zone = setting === settings[0] ? "" : ` ${setting.zone}`;
  return `${dated ? `${dayName(date)} ` : ""}${two(date.getUTCHours())}${rest}${zone}`;
}

// Round times for an axis of so many pixels, each with its label.
export function ticks(start_s, end_s, width, apart = 80) {
  const least_s = ((end_s - start_s) * apart) / width;
  const step_s = STEPS_S.find((step) => step >= least_s) ?? DAY_S * Math.ceil(least_s / DAY_S);
  const stride_s = Math.min(step_s, 900); // the clocks change by quarters of an hour
  const found = [];
  const first_s = start_s + ((stride_s - (shown_s(start_s) % stride_s)) % stride_s);
  for (let time_s = Math.round(first_s); time_s <= Math.min(end_s, duration_s); time_s += stride_s) {
    if (shown_s(time_s) % step_s) continue;
    const time = timeAt(time_s, { dated: false }).split(" ")[0];
    const day = settings.length ? dayName(dateAt(time_s)) : `Day ${time_s / DAY_S + 1}`;
    const isMidnight = step_s >= 60 && shown_s(time_s) % DAY_S === 0 && (settings.length || days.length > 1);
    found.push([time_s, isMidnight ? day : step_s >= 60 && settings.length ? time.slice(0, -3) : time]);
  }
  return found;
}

// The moment that a text names, or null. A time without a day is on the day of `near_s`, or else the nearest.
export function parseTime(text, near_s) {
  const within = (time_s) => time_s >= -0.5 && time_s <= duration_s + 0.5;
  const typed = text.trim();
  if (typed.startsWith("+") || !settings.length) {
    if (!/^\+?(\d+:){0,2}\d+(\.\d*)?$/.test(typed)) return null;
    const time_s = typed.split(":").reduce((sum, part) => 60 * sum + Number(part), 0);
    return within(time_s) ? time_s : null;
  }
  const match = typed.match(/^(?:(\d\d? [a-z]{3}) +)?([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d(?:\.\d*)?))?(?: (\S+))?$/i);
  if (!match) return null;
  const [, day, hours, minutes, seconds = 0, zone] = match;
  const candidates = [];
  for (const setting of settings.filter((each) => !zone || each.zone === zone)) {
    const first_s = Math.floor(setting.zero_s / DAY_S) * DAY_S - setting.zero_s + 3600 * hours + 60 * minutes + Number(seconds);
    for (let time_s = first_s; time_s <= duration_s + 1; time_s += DAY_S) {
      const onThatDay = !day || dayName(dateAt(time_s)).toLowerCase() === day.toLowerCase().replace(/^0/, "");
      if (within(time_s) && settingAt(time_s) === setting && onThatDay) candidates.push(time_s);
    }
  }
  const sameDay = (time_s) => Math.floor(shown_s(time_s) / DAY_S) === Math.floor(shown_s(near_s) / DAY_S);
  candidates.sort((a, b) => sameDay(b) - sameDay(a) || Math.abs(a - near_s) - Math.abs(b - near_s));
  return candidates[0] ?? null;
}

export function timeAdvice() {
  const range = `Give a time from ${timeAt(0)} to ${timeAt(duration_s)}`;
  return settings.length ? `${range}, or one from the start, such as +0:00:05.` : `${range}.`;
}
