//! An error's message together with those of its causes.

#![allow(unsafe_code)]

use std::error::Error;
use std::fmt::{self, Display};

/// An error may be its own cause.
const MAX_CAUSES: usize = 16;

/// Displays an error as `cannot save: disk full`, leaving out a cause that the message already ends with.
#[derive(Debug)]
pub struct WithCauses<'a>(pub &'a dyn Error);

impl Display for WithCauses<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text: String = format!("{:#}", self.0);
        let mut shown: usize = 0;
        for cause in std::iter::successors(self.0.source(), |&cause| cause.source()).take(MAX_CAUSES) {
            let cause: String = cause.to_string();
            // The alternate form of some errors lists the whole chain.
            if !text.ends_with(&cause) && !text[shown..].contains(&format!(": {cause}")) {
                shown = text.len();
                text = format!("{text}: {cause}");
            }
        }
        f.write_str(&text)
    }
}

/// The message of a value that is only known to be `Display`. Generic code cannot ask whether a type is an `Error`,
/// so this finds the causes of std's catch-all errors, and of those that show them in their alternate form.
pub(crate) fn describe<E: Display>(error: &E) -> String {
    fn cast<E, Wanted: 'static>(error: &E) -> Option<&Wanted> {
        // SAFETY: the types differ at most in how long the boxed error lives, and the result is only displayed.
        (typeid::of::<E>() == typeid::of::<Wanted>()).then(|| unsafe { &*std::ptr::from_ref(error).cast() })
    }
    let known: Option<&dyn Error> = (cast::<E, Box<dyn Error>>(error).map(|error| &**error))
        .or_else(|| Some(&**cast::<E, Box<dyn Error + Send>>(error)?))
        .or_else(|| Some(&**cast::<E, Box<dyn Error + Send + Sync>>(error)?))
        .or_else(|| Some(cast::<E, std::io::Error>(error)?));
    known.map_or_else(|| format!("{error:#}"), |error| WithCauses(error).to_string())
}
