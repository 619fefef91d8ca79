// Reads two fields and writes one, for the benchmark.

import { Event, on, onLoad } from "./library";

function add(event: Event): void { event.setInt("sum", event.int("left") + event.int("right")); }

onLoad(() => {
  on("bench:add", add);
  on("bench:wide", add);
});
