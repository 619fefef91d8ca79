//! The tables of `/plugins` and `/timings`. The dearest row comes first in each.

use std::cmp::Reverse;

use event_plugin::{Allowance, Cost, PluginInfo};
use event_registry::{Escaped, Timing};

fn table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> Vec<String> {
    let rows = rows.map(|row| row.map(|cell| Escaped(cell).to_string()));
    let rows: Vec<[String; N]> = std::iter::once(header.map(String::from)).chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: Vec<String> = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        cells.join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

fn size(bytes: usize) -> String {
    match bytes {
        0..0x400 => format!("{bytes} B"),
        0x400..0x10_0000 => format!("{} KiB", bytes >> 10),
        _ => format!("{} MiB", bytes >> 20),
    }
}

fn share(allowance: Option<Allowance>) -> String {
    allowance.map_or_else(|| "-".into(), |it| format!("{} of {}", size(it.used), size(it.limit)))
}

pub(crate) fn plugins(mut plugins: Vec<PluginInfo>) -> Vec<String> {
    plugins.sort_by_key(|plugin| Reverse(plugin.usage.all().total));
    let row = |PluginInfo { name, metadata, state, usage, .. }: PluginInfo| {
        let version: String = metadata.map_or_else(|| "-".into(), |metadata| metadata.version.to_string());
        let Cost { total, failures, .. } = usage.all();
        let (memory, storage) = (share(usage.memory), share(usage.storage));
        [name, version, format!("{total:.1?}"), failures.to_string(), memory, storage, state.to_string()]
    };
    table(["PLUGIN", "VERSION", "TIME", "FAILURES", "MEMORY", "STORAGE", "STATE"], plugins.into_iter().map(row))
}

pub(crate) fn costs(plugins: &[PluginInfo]) -> Vec<String> {
    let mut costs: Vec<(&str, &str, Cost)> = Vec::new();
    for PluginInfo { name, usage, .. } in plugins {
        let parts = [("handlers", usage.handlers), ("timers", usage.timers), ("commands", usage.commands)];
        costs.extend(parts.into_iter().filter(|(_, cost)| cost.calls > 0).map(|(part, cost)| (&**name, part, cost)));
    }
    costs.sort_by_key(|(.., cost)| Reverse(cost.total));
    let row = |(plugin, part, Cost { calls, failures, total, worst, .. }): (&str, &str, Cost)| {
        let (total, worst) = (format!("{total:.1?}"), format!("{worst:.1?}"));
        [plugin.into(), part.into(), calls.to_string(), failures.to_string(), total, worst]
    };
    table(["PLUGIN", "IN", "CALLS", "FAILURES", "TOTAL", "WORST"], costs.into_iter().map(row))
}

/// It leaves out the handlers of inner events, such as the one that runs timers.
pub(crate) fn handlers(timings: Vec<Timing>) -> Vec<String> {
    let row = |Timing { handler, calls, failures, total, worst, .. }: Timing| {
        let event: &str = handler.event()?.stable_name().filter(|_| calls > 0)?;
        let (total, worst) = (format!("{total:.1?}"), format!("{worst:.1?}"));
        Some([handler.name().into(), event.into(), calls.to_string(), failures.to_string(), total, worst])
    };
    table(["HANDLER", "EVENT", "CALLS", "FAILURES", "TOTAL", "WORST"], timings.into_iter().filter_map(row))
}
