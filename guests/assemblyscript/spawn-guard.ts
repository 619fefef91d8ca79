// Keeps TNT away from the spawn, and tells other plugins about each attempt.

import { Event, Level, Priority, Value, command, declareEvent, fire, log, on, onLoad } from "./library";

const RADIUS = 16;
let denied = 0;

function guard(place: Event): void {
  if (place.string("block") != "tnt" || abs(place.int("x")) > RADIUS) return;
  place.cancelled = true;
  denied++;
  fire("spawn-guard:denied", new Map<string, Value>().set("player", place.get("player")));
}

onLoad(() => {
  declareEvent("spawn-guard:denied", new Map<string, string>().set("player", "string"));
  on("game:block_place", guard, { priority: Priority.High, ignoreCancelled: true, cancelOnFailure: true });
  command("denied", "Counts the denied attempts", (_json: string): string => denied.toString());
  log(Level.Info, `guarding ${RADIUS} blocks around the spawn`);
});
