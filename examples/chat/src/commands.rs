//! The lines that start with `/`.

use event_journal::{EventTypes, Query};
use event_plugin::{CommandError, PluginResult};
use serde_json::Value;

use crate::events::Message;
use crate::{Server, tables};

/// How many of the journal's last records `/history` looks at.
const HISTORY: u64 = 50;

const HELP: [&str; 7] = [
    "/plugins: lists the plugins, the dearest first",
    "/reload, /disable or /enable PLUGIN: changes one",
    "/explain: lists the handlers in running order",
    "/timings: shows what each plugin and each handler has cost",
    "/history: shows the latest messages in the journal",
    "/quit: leaves",
    "/stop: ends the server",
];

fn lines(text: &str) -> Vec<String> {
    text.lines().map(str::to_owned).collect()
}

impl Server {
    /// Runs a command of the server or of a plugin, and returns the lines of its answer.
    pub(crate) fn command(&self, line: &str) -> PluginResult<Vec<String>> {
        let (name, argument): (&str, &str) =
            line.split_once(' ').map_or((line, ""), |(name, rest)| (name, rest.trim()));
        Ok(match name {
            "help" => {
                let offered = self.plugins.commands().into_iter().map(|it| format!("/{}: {}", it.name, it.description));
                HELP.map(str::to_owned).into_iter().chain(offered).collect()
            }
            "plugins" => tables::plugins(self.plugins.plugins()),
            "reload" | "disable" | "enable" if argument.is_empty() => Err(format!("usage: /{name} PLUGIN"))?,
            "reload" | "disable" | "enable" => {
                match name {
                    "reload" => pollster::block_on(self.plugins.reload(argument))?,
                    "disable" => pollster::block_on(self.plugins.disable(argument))?,
                    _ => pollster::block_on(self.plugins.enable(argument))?,
                }
                vec![format!("{argument}: {}", self.plugins.state(argument)?)]
            }
            "explain" => lines(&self.bus.explain_all().to_string()),
            "timings" => {
                [tables::costs(&self.plugins.plugins()), tables::handlers(self.bus.timings())].join(&String::new())
            }
            "history" => self.history()?,
            "stop" => self.stop().map(|()| Vec::new())?,
            _ => match self.plugins.call(name, &Value::from(argument)) {
                Ok(Value::String(text)) => vec![text],
                Err(CommandError::Unknown(_)) => Err(format!("unknown command `{name}`; try /help"))?,
                other => vec![other?.to_string()],
            },
        })
    }

    fn history(&self) -> PluginResult<Vec<String>> {
        let first: u64 = self.journal.flush()?.saturating_sub(HISTORY) + 1;
        let (types, mut history): (EventTypes, Vec<String>) = (EventTypes::new().with::<Message>(), Vec::new());
        for record in self.journal.read(Query::all().of::<Message>().sequences(first..)) {
            let envelope = record?.envelope;
            if !envelope.verdict.as_ref().is_some_and(|verdict| verdict.cancelled) {
                let message: Message = types.decode(&envelope)?;
                history.push(format!("earlier <{}> {}", message.user, message.text));
            }
        }
        Ok(history)
    }
}
