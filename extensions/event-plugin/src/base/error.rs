//! Why a plugin, or a call on the manager, failed.

use std::fmt;
use std::path::{Path, PathBuf};

use event_registry::Escaped;
use semver::{Version, VersionReq};

/// What is wrong with the last plugin of a chain of dependencies.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DependencyProblem {
    /// It is not installed.
    Missing,
    /// It has this version, which is outside this range.
    Version(Version, VersionReq),
    /// It is disabled.
    Disabled,
    /// It failed, for this reason.
    Failed(Box<PluginError>),
}

/// Why a plugin, or a call on the manager or a context, failed. It displays as one line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PluginError {
    /// No plugin has this name.
    #[non_exhaustive]
    NotFound {
        /// The name that was asked for.
        name: String,
        /// A name that is close to it.
        nearest: Option<String>,
    },
    /// Several plugins have this name, and come from these places.
    Duplicate(String, Vec<String>),
    /// The plugin needs a host API in this range, and the host has this version.
    Api(VersionReq, Version),
    /// Each of these plugins needs the next, and the last has this problem.
    Dependency(Vec<String>, DependencyProblem),
    /// Each of these plugins needs the next, and the last is the first again.
    Cycle(Vec<String>),
    /// A file cannot be read or is wrong.
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// The line, from 1, if the problem has one.
        line: Option<usize>,
        /// What is wrong.
        problem: String,
    },
    /// The plugin's load hook failed, panicked or took too long, or the bus refused its handlers.
    Load(String),
    /// The plugin was running, and was stopped for this reason.
    Stopped(String),
    /// The host's own set-up is wrong, in this way.
    Host(String),
    /// The context refuses, for this reason: the plugin has ended, a limit is reached or a name is taken.
    Refused(String),
}

impl PluginError {
    /// A [`File`](Self::File) error, for a [`Loader`](crate::Loader) to return.
    pub fn file(path: &Path, line: Option<usize>, problem: impl fmt::Display) -> Self {
        Self::File { path: path.to_owned(), line, problem: problem.to_string() }
    }

    /// Whether a change to other plugins could mend it.
    pub(crate) fn depends_on_others(&self) -> bool {
        matches!(self, Self::Duplicate(..) | Self::Dependency(..) | Self::Cycle(_))
    }

    fn text(&self) -> String {
        let chain = |names: &[String]| format!("`{}`", names.join("` needs `"));
        match self {
            Self::NotFound { name, nearest: Some(nearest) } => {
                format!("no plugin is named `{name}`; did you mean `{nearest}`?")
            }
            Self::NotFound { name, nearest: None } => format!("no plugin is named `{name}`"),
            Self::Duplicate(name, places) => {
                format!("several plugins are named `{name}`: {}; remove all but one", places.join(", "))
            }
            Self::Api(wanted, host) => {
                format!("it needs API version {wanted} and the host has {host}; rebuild or update it for this host")
            }
            Self::Dependency(names, problem) => match problem {
                DependencyProblem::Missing => format!("{}, which is not installed", chain(names)),
                DependencyProblem::Version(found, wanted) => format!("{} {wanted}, not {found}", chain(names)),
                DependencyProblem::Disabled => format!("{}, which is disabled", chain(names)),
                DependencyProblem::Failed(cause) => format!("{}, which failed: {}", chain(names), cause.text()),
            },
            Self::Cycle(names) => format!("dependencies form a cycle: {}", chain(names)),
            Self::File { path, line: Some(line), problem } => format!("{}:{line}: {problem}", path.display()),
            Self::File { path, line: None, problem } => format!("{}: {problem}", path.display()),
            Self::Load(problem) => format!("its load failed: {problem}"),
            Self::Stopped(reason) => format!("it was stopped: {reason}"),
            Self::Host(problem) | Self::Refused(problem) => problem.clone(),
        }
    }
}

impl fmt::Display for PluginError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Escaped(self.text()).fmt(f)
    }
}

impl std::error::Error for PluginError {}
