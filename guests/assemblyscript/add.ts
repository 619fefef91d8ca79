// Reads two fields and writes one, for the benchmark.

import { Event, Value, on, onLoad } from "./library";

onLoad(() => {
  on("bench:add", (add: Event): void => add.set("sum", Value.int(add.int("left") + add.int("right"))));
});
