// The entry point of a self-contained report.

import { renderView } from "./view.js";

renderView(document.getElementById("view"), JSON.parse(document.getElementById("data").text));
