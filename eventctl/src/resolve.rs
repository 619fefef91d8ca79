//! Choosing versions that fit one another.

use anyhow::{Result, anyhow, ensure};
use event_plugin::__files::{allows, nearest};
use event_plugin::VersionReq;

use crate::index::Summary;

const MAX_STEPS: usize = 100_000;
const MAX_PLUGINS: usize = 1_000;

/// A plugin that has to be there.
#[derive(Clone)]
pub struct Need<'a> {
    pub name: &'a str,
    pub range: &'a VersionReq,
    /// The plugin that needs it, unless it is the user.
    pub by: Option<&'a Summary>,
}

impl Need<'_> {
    pub fn describe(&self) -> String {
        let by: String = self.by.map_or_else(|| "you ask for".into(), |by| format!("{} {} needs", by.name, by.version));
        format!("{by} {} {}", self.name, self.range)
    }
}

pub fn same(a: &str, b: &str) -> bool {
    a.eq_ignore_ascii_case(b)
}

/// `a`'s demand on `b`, if `b` does not meet it.
pub fn clash<'a>(a: &'a Summary, b: &Summary) -> Option<Need<'a>> {
    let mut demands = a.dependencies.iter().chain(&a.soft_dependencies);
    demands.find(|(name, range)| same(name, &b.name) && !allows(range, &b.version)).map(|(name, range)| Need {
        name,
        range,
        by: Some(a),
    })
}

pub struct Resolver<'a> {
    /// Every version that may be chosen, the preferred ones first.
    pub versions: Vec<&'a Summary>,
    /// Installed plugins. What they need and lack already is not looked for.
    pub installed: Vec<&'a Summary>,
    /// The plugins that the host has compiled in.
    pub provided: &'a [String],
    pub steps: usize,
}

impl<'a> Resolver<'a> {
    /// Extends `chosen` until all needs are met. It fails with what stood in the way of the most preferred choice.
    pub fn solve(&mut self, mut needs: &[Need<'a>], chosen: &mut Vec<&'a Summary>) -> Result<()> {
        let need: &Need<'a> = loop {
            let Some((need, rest)) = needs.split_first() else { return Ok(()) };
            needs = rest;
            match chosen.iter().find(|plugin| same(&plugin.name, need.name)) {
                Some(plugin) => ensure!(
                    need.by.is_some() || allows(need.range, &plugin.version),
                    "{}, which rules out {}",
                    need.describe(),
                    plugin.version
                ),
                None if self.provided.iter().any(|name| same(name, need.name)) => {}
                None => break need,
            }
        };
        let known: Vec<&'a Summary> =
            self.versions.iter().copied().filter(|plugin| same(&plugin.name, need.name)).collect();
        let mut first: Option<anyhow::Error> = None;
        for plugin in known.iter().copied().filter(|plugin| allows(need.range, &plugin.version)) {
            self.steps += 1;
            ensure!(
                self.steps <= MAX_STEPS && chosen.len() < MAX_PLUGINS,
                "there are too many versions to try; give narrower ranges"
            );
            let Err(error) = self.choose(plugin, needs, chosen) else { return Ok(()) };
            first.get_or_insert(error);
        }
        let mut versions: Vec<String> = known.iter().map(|plugin| plugin.version.to_string()).collect();
        versions.dedup();
        Err(first.unwrap_or_else(|| match (versions.is_empty(), need.by) {
            (true, Some(_)) => anyhow!(
                "{}, which the index lacks; if the host has it compiled in, add `--provided {}`",
                need.describe(),
                need.name
            ),
            (true, None) => match nearest(need.name, self.versions.iter().map(|plugin| plugin.name.as_str())) {
                Some(name) => anyhow!("the index has no plugin named {}; did you mean {name}?", need.name),
                None => anyhow!("the index has no plugin named {}", need.name),
            },
            (false, _) => anyhow!("{}, and there is only {}", need.describe(), versions.join(", ")),
        }))
    }

    fn is_installed(&self, plugin: &Summary) -> bool {
        self.installed.iter().any(|installed| std::ptr::eq(*installed, plugin))
    }

    fn choose(&mut self, plugin: &'a Summary, later: &[Need<'a>], chosen: &mut Vec<&'a Summary>) -> Result<()> {
        for other in chosen.iter().filter(|other| !(self.is_installed(plugin) && self.is_installed(other))) {
            if let Some((need, version)) = clash(other, plugin)
                .map(|need| (need, &plugin.version))
                .or_else(|| Some((clash(plugin, other)?, &other.version)))
            {
                return Err(anyhow!("{}, which rules out {version}", need.describe()));
            }
        }
        let own = plugin.dependencies.iter().filter(|_| !self.is_installed(plugin)).map(|(name, range)| Need {
            name,
            range,
            by: Some(plugin),
        });
        let needs: Vec<Need<'a>> = later.iter().cloned().chain(own).collect();
        chosen.push(plugin);
        self.solve(&needs, chosen).inspect_err(|_| _ = chosen.pop())
    }
}
