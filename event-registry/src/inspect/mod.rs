//! Looking into a bus: what would run, what did, how long it took, and what is probably a mistake.

mod explain;

mod check;
mod recorder;
mod timing;
mod unheard;

pub use check::Mistake;
pub use explain::Explanation;
pub use recorder::Recorder;
