//! Cron expressions.

use std::fmt;
use std::time::SystemTime;

use croner::parser::{CronParser, FixedTimeRule};
use event_registry::Escaped;
use jiff::Timestamp;
use jiff::tz::TimeZone;

const FIELDS: [&str; 7] = ["second", "minute", "hour", "day of month", "month", "day of week", "year"];
const MAX_LENGTH: usize = 1_000;

/// A cron expression in a time zone.
///
/// It has five fields (minute, hour, day of month, month, day of week), six with seconds first, or seven with the year
/// last; or it is a nickname such as `@daily`. Monday is 1, and Sunday 0 or 7.
///
/// With daylight saving, an expression that has no `*` or `/` in its time fields runs once for each time it names:
/// right after the gap if the clocks skip that time, and only the first time if they repeat it. Any other expression
/// follows the clock on the wall, skipping the gap and running through both of the repeated hours.
///
/// ```
/// let error = event_queue::Cron::new("0 25 * * *", "Europe/Berlin").unwrap_err();
/// assert!(error.to_string().starts_with("the hour field `25` is wrong"));
/// ```
#[derive(Clone, Debug)]
pub struct Cron {
    pattern: croner::Cron,
    zone: TimeZone,
}

/// Why [`Cron::new`] failed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CronError {
    /// One field is wrong.
    #[non_exhaustive]
    Field {
        /// Its name, such as `day of week`.
        field: &'static str,
        /// What was written there.
        value: String,
        /// What is wrong with it.
        problem: String,
    },
    /// The expression as a whole is wrong, in this way.
    Expression(String),
    /// There is no time zone of this name.
    TimeZone(String),
}

impl fmt::Display for CronError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Field { field, value, problem } => {
                write!(f, "the {field} field `{}` is wrong: {}", Escaped(value), Escaped(problem))
            }
            Self::Expression(problem) => write!(f, "the cron expression is wrong: {}", Escaped(problem)),
            Self::TimeZone(name) => {
                write!(
                    f,
                    "unknown time zone `{}`; use `UTC`, or a name such as `Europe/Berlin` from the system's zone files",
                    Escaped(name)
                )
            }
        }
    }
}

impl std::error::Error for CronError {}

fn parse(expression: &str) -> Result<croner::Cron, String> {
    CronParser::builder()
        .fixed_time_rule(FixedTimeRule::NoWildcard)
        .build()
        .parse(expression)
        .map_err(|error| error.to_string())
}

/// UTC needs none of the system's zone files.
fn zone(name: &str) -> Option<TimeZone> {
    let is_utc: bool = ["UTC", "Etc/UTC"].iter().any(|utc| name.eq_ignore_ascii_case(utc));
    if is_utc { Some(TimeZone::UTC) } else { TimeZone::get(name).ok() }
}

/// The parser does not say where it failed, so each field is tried among wildcards.
fn diagnose(expression: &str, problem: String) -> CronError {
    let values: Vec<&str> = expression.split_whitespace().collect();
    let names = match values.len() {
        5 => &FIELDS[1..],
        6 | 7 => &FIELDS[..],
        count => {
            return CronError::Expression(format!(
                "it needs 5 to 7 fields or a nickname such as `@daily`, and has {count}"
            ));
        }
    };
    let wrong = values.iter().zip(names).enumerate().find_map(|(index, (value, field))| {
        let mut alone = vec!["*"; values.len()];
        alone[index] = value;
        parse(&alone.join(" ")).err().map(|problem| CronError::Field { field, value: (*value).to_owned(), problem })
    });
    wrong.unwrap_or(CronError::Expression(problem))
}

impl Cron {
    /// Reads an expression for an IANA time zone, such as `UTC` or `America/New_York`.
    ///
    /// # Errors
    ///
    /// If the zone is unknown, or the expression is wrong or longer than 1,000 bytes.
    pub fn new(expression: &str, time_zone: &str) -> Result<Self, CronError> {
        if expression.len() > MAX_LENGTH {
            return Err(CronError::Expression(format!("it is longer than {MAX_LENGTH} bytes")));
        }
        Ok(Self {
            pattern: parse(expression).map_err(|problem| diagnose(expression, problem))?,
            zone: zone(time_zone).ok_or_else(|| CronError::TimeZone(time_zone.to_owned()))?,
        })
    }

    /// Its first time after `time`, if it has one.
    pub fn next_after(&self, time: SystemTime) -> Option<SystemTime> {
        let whole_second = Timestamp::from_second(Timestamp::try_from(time).ok()?.as_second()).ok()?;
        self.pattern
            .find_next_occurrence(&whole_second.to_zoned_datetime(self.zone.clone()), false)
            .ok()
            .and_then(|next| next.timestamp().try_into().ok())
    }
}
