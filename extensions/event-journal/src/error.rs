//! Why a call on a journal failed.

use std::fmt;
use std::io::ErrorKind;

use event_envelope::EnvelopeError;
use event_registry::Escaped;

use crate::file::FORMAT_VERSION;

/// Why a call on a journal failed. It displays as one line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum JournalError {
    /// The file is open in this or another process.
    InUse,
    /// The file has this format version, which is newer than this program's.
    NewerFormat(u64),
    /// The file is damaged, or is no journal, as this shows.
    Damaged(String),
    /// The system refused, as when the disk is full. After a failed write, the journal has to be opened again.
    Io(ErrorKind, String),
    /// The event was left out, because the buffer was full.
    BufferFull,
    /// This many recorded or pushed events were refused since the last flush, each with an error of its own.
    LeftOut(u64),
    /// The event takes this many bytes, which is more than the buffer holds.
    TooLarge(usize),
    /// The record with this sequence number cannot be unpacked.
    Record(u64, EnvelopeError),
    /// An event cannot be packed, or a name is wrong.
    Envelope(EnvelopeError),
    /// A cursor was to be set to this sequence number, which no record has had yet.
    PastTheEnd(u64),
    /// The journal was opened only for reading.
    ReadOnly,
}

impl fmt::Display for JournalError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InUse => f.write_str("the journal is in use by this or another process"),
            Self::NewerFormat(found) => {
                write!(f, "the journal has format {found}, and this program reads {FORMAT_VERSION}; update it")
            }
            Self::Damaged(problem) => {
                write!(f, "the file is damaged or is no journal, and was left as it is: {}", Escaped(problem))
            }
            Self::Io(_, problem) => write!(f, "the journal's file cannot be used: {}", Escaped(problem)),
            Self::BufferFull => f.write_str("the journal's buffer was full, and the event was left out"),
            Self::LeftOut(count) => write!(f, "events left out of the journal since the last flush: {count}"),
            Self::TooLarge(bytes) => {
                write!(f, "the event takes {bytes} bytes, which is more than the journal's buffer holds")
            }
            Self::Record(sequence, error) => write!(f, "record {sequence}: {error}"),
            Self::Envelope(error) => error.fmt(f),
            Self::ReadOnly => f.write_str("the journal was opened only for reading"),
            Self::PastTheEnd(sequence) => write!(f, "the journal has not reached record {sequence}"),
        }
    }
}

impl std::error::Error for JournalError {}

impl From<EnvelopeError> for JournalError {
    fn from(error: EnvelopeError) -> Self {
        Self::Envelope(error)
    }
}

impl From<std::io::Error> for JournalError {
    fn from(error: std::io::Error) -> Self {
        Self::Io(error.kind(), error.to_string())
    }
}

/// Turns the store's errors into the journal's, without making the store part of the public API.
pub(crate) trait Stored<T> {
    fn stored(self) -> Result<T, JournalError>;
}

impl<T, E: Into<redb::Error>> Stored<T> for Result<T, E> {
    fn stored(self) -> Result<T, JournalError> {
        self.map_err(|error| match error.into() {
            redb::Error::DatabaseAlreadyOpen => JournalError::InUse,
            redb::Error::Io(error) if !matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof) => {
                error.into()
            }
            error @ (redb::Error::PreviousIo | redb::Error::Backend(_)) => {
                JournalError::Io(ErrorKind::Other, error.to_string())
            }
            error => JournalError::Damaged(error.to_string()),
        })
    }
}
