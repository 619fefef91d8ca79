//! The envelope that `event-journal` and `event-broker` share. Both re-export what their users need of it.
//!
//! ```
//! use event_envelope::{Envelope, EventTypes};
//! use event_registry::prelude::*;
//! use serde::{Deserialize, Serialize};
//!
//! #[derive(Event, Serialize, Deserialize, Debug, PartialEq)]
//! #[event(name = "game:join")]
//! struct Join { player: String }
//!
//! let json = Envelope::new("lobby-1", &Join { player: "player_1".into() })?.to_json();
//! let envelope = Envelope::from_json(json.as_bytes())?;
//! assert_eq!(EventTypes::new().with::<Join>().decode::<Join>(&envelope)?.player, "player_1");
//! # Ok::<(), event_envelope::EnvelopeError>(())
//! ```

#![forbid(unsafe_code)]

mod attributes;
mod capture;
mod delivery;
mod envelope;
mod error;
mod finite;
mod numbers;
mod payload;
mod read;
mod types;
mod write;

pub use delivery::Delivery;
pub use envelope::{Envelope, Verdict};
pub use error::EnvelopeError;
pub use types::{EventTypes, Portable};

// What event-journal and event-broker share. Not covered by semantic versioning.
#[doc(hidden)]
pub use {
    capture::Capture,
    envelope::{check_attributes, check_name, check_topic},
    read::{peek_key, peek_type},
    write::{Packer, write_fired},
};
