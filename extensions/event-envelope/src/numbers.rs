//! Whole numbers beyond 64 bits, on their way through a `serde_json::Value`, which would round them.
//!
//! Each becomes a float that no other number of the payload has, and is put back wherever that float ends up.

use std::collections::{HashMap, HashSet};
use std::io;
use std::ops::Range;

use serde::Serialize;
use serde_json::Value;
use serde_json::ser::{CompactFormatter, Formatter};

/// Where the numbers of valid JSON are.
fn numbers(json: &str) -> Vec<Range<usize>> {
    let (bytes, mut found, mut at, mut in_text) = (json.as_bytes(), Vec::new(), 0, false);
    while let Some(byte) = bytes.get(at) {
        let start: usize = at;
        at += if *byte == b'\\' { 2 } else { 1 };
        in_text ^= *byte == b'"';
        if !in_text && matches!(byte, b'-' | b'0'..=b'9') {
            at += bytes[at..]
                .iter()
                .take_while(|byte| matches!(byte, b'+' | b'-' | b'.' | b'e' | b'E' | b'0'..=b'9'))
                .count();
            found.push(start..at);
        }
    }
    found
}

/// The digits of each large number, by the bits of its float.
pub(crate) struct LargeNumbers<'a>(HashMap<u64, &'a str>);

impl<'a> LargeNumbers<'a> {
    pub fn parse(json: &'a str) -> serde_json::Result<(Value, Self)> {
        let is_large = |place: &Range<usize>| {
            let digits: &str = &json[place.clone()];
            !digits.contains(['.', 'e', 'E']) && digits.parse::<i64>().is_err() && digits.parse::<u64>().is_err()
        };
        let bits = |place: &Range<usize>| json[place.clone()].parse().map_or(0, f64::to_bits);
        let (large, others): (Vec<Range<usize>>, Vec<Range<usize>>) = numbers(json).into_iter().partition(is_large);
        let (others, mut this, mut last): (HashSet<u64>, Self, u64) =
            (others.iter().map(bits).collect(), Self(HashMap::new()), 0);
        let mut by_size: Vec<(u64, Range<usize>)> = large.into_iter().map(|place| (bits(&place), place)).collect();
        by_size.sort_by_key(|(bits, _)| *bits);
        for (bits, place) in &mut by_size {
            last = (last.saturating_add(1).max(*bits)..).find(|free| !others.contains(free)).unwrap_or(*bits);
            *bits = last;
            this.0.insert(last, &json[place.clone()]);
        }
        by_size.sort_by_key(|(_, place)| place.start);
        let (mut rounded, mut done): (String, usize) = (String::new(), 0);
        for (bits, place) in by_size {
            rounded +=
                &format!("{}{:e}", &json[std::mem::replace(&mut done, place.end)..place.start], f64::from_bits(bits));
        }
        Ok((serde_json::from_str(&(rounded + &json[done..]))?, this))
    }

    pub fn write(self, value: &Value) -> serde_json::Result<Vec<u8>> {
        let mut json: Vec<u8> = Vec::new();
        value.serialize(&mut serde_json::Serializer::with_formatter(&mut json, self)).map(|()| json)
    }
}

impl Formatter for LargeNumbers<'_> {
    fn write_f64<W: ?Sized + io::Write>(&mut self, json: &mut W, number: f64) -> io::Result<()> {
        match self.0.get(&number.to_bits()) {
            Some(digits) => json.write_all(digits.as_bytes()),
            None => CompactFormatter.write_f64(json, number),
        }
    }
}
