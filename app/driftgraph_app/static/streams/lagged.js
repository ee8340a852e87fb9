// The directed edges of a stream that has `lags`, renewed now and then.

import { repeat } from "../api.js";
import { Chart } from "../drawing/chart.js";
import { card, muted } from "../dom.js";

const LAGGED_EVERY_MS = 5000;

// `get()` asks the server for the figure. On a failure the old one will do until the next try.
export function laggedCard(signal, get) {
  const chart = new Chart("The lagged edges as arrows", signal, { lazy: true });
  const renew = async () => chart.draw(await get());
  repeat(signal, LAGGED_EVERY_MS, () => renew().catch(() => {}));
  const about = muted("now; an arrow says that one variable's past helps to predict another");
  return card("Lagged edges", about, chart.element);
}
