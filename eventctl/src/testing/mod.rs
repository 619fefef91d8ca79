//! Running a plugin without its server.

// From the top. Each uses only those below it.
mod run;
mod trial;

mod methods;

mod server;

mod stand_ins;

pub use run::test;
pub use trial::check;
