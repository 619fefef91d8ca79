//! What the benchmarks share. Contenders take turns in short rounds, so that a noisy moment hits them all and their
//! ratios hold even where the times do not.

use std::time::{Duration, Instant};

const ROUNDS: usize = 41;
const ROUND: Duration = Duration::from_millis(4);

/// Does its work the given number of times.
pub type Contender<'a> = Box<dyn FnMut(u64) + 'a>;

/// A contender that calls `body` with a counter. The loop is compiled once for each body.
pub fn repeat<'a>(mut body: impl FnMut(u64) + 'a) -> Contender<'a> {
    Box::new(move |times| (0..times).for_each(&mut body))
}

/// How long `body` takes, in seconds.
pub fn seconds(body: impl FnOnce()) -> f64 {
    let started = Instant::now();
    body();
    started.elapsed().as_secs_f64()
}

/// The value below which `fraction` of the samples lie.
pub fn quantile(samples: &mut [f64], fraction: f64) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[((samples.len() - 1) as f64 * fraction) as usize]
}

/// The median of each column over `rounds` calls of `round`.
pub fn medians<const N: usize>(rounds: usize, mut round: impl FnMut() -> [f64; N]) -> [f64; N] {
    let rounds: Vec<[f64; N]> = (0..rounds).map(|_| round()).collect();
    std::array::from_fn(|column| quantile(&mut rounds.iter().map(|round| round[column]).collect::<Vec<_>>(), 0.5))
}

/// Each contender's median nanoseconds for one repetition.
pub fn race<const N: usize>(contenders: [Contender<'_>; N]) -> [f64; N] {
    let mut contenders = contenders.map(|mut contender| {
        let mut times = 1;
        while seconds(|| contender(times)) < ROUND.as_secs_f64() {
            times *= 2;
        }
        (contender, times)
    });
    medians(ROUNDS, || {
        contenders.each_mut().map(|(contender, times)| seconds(|| contender(*times)) * 1e9 / *times as f64)
    })
}

/// A ratio with its verdict against an upper bound.
pub fn at_most(ratio: f64, target: f64) -> String {
    format!("{ratio:.2} (at most {target}: {})", if ratio <= target { "met" } else { "MISSED" })
}

/// A ratio with its verdict against a lower bound.
pub fn at_least(ratio: f64, target: f64) -> String {
    format!("{ratio:.2} (at least {target}: {})", if ratio >= target { "met" } else { "MISSED" })
}

/// The work of handler number `N`. Each `N` gives different code, so no two handlers are merged.
#[inline(always)]
pub fn work<const N: u64>(value: &mut u64) {
    *value = (*value ^ (N + 1)).rotate_left(7);
}
