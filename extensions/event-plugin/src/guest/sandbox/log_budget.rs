//! How much a guest may write to the host's log.

use std::time::Instant;

const BURST_BYTES: f64 = (512 << 10) as f64;
const BYTES_PER_SECOND: f64 = (32 << 10) as f64;
/// What a message costs besides its text, so that short ones are limited too.
const OVERHEAD: usize = 128;

pub(super) enum Verdict {
    /// Write it, after saying that this many before it were left out.
    Write(u64),
    /// Leave it out, and say so if it is the first.
    Drop(bool),
}

pub(super) struct LogBudget {
    bytes: f64,
    counted: Instant,
    dropped: u64,
}

impl LogBudget {
    pub fn new(now: Instant) -> Self {
        Self { bytes: BURST_BYTES, counted: now, dropped: 0 }
    }

    pub fn spend(&mut self, length: usize, now: Instant) -> Verdict {
        let earned: f64 =
            now.saturating_duration_since(std::mem::replace(&mut self.counted, now)).as_secs_f64() * BYTES_PER_SECOND;
        self.bytes = (self.bytes + earned).min(BURST_BYTES);
        // After a flood it waits for a second's worth, or each message would come with two warnings.
        let cost: f64 = (length + OVERHEAD) as f64;
        if self.bytes < if self.dropped > 0 { BYTES_PER_SECOND } else { cost } {
            self.dropped += 1;
            return Verdict::Drop(self.dropped == 1);
        }
        self.bytes -= cost;
        Verdict::Write(self.take_dropped())
    }

    pub fn take_dropped(&mut self) -> u64 {
        std::mem::take(&mut self.dropped)
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use super::{LogBudget, Verdict};

    #[test]
    fn logging_goes_on_a_second_after_a_flood_and_says_how_much_was_left_out() {
        let start = Instant::now();
        let mut budget = LogBudget::new(start);
        let written = (0..10_000).filter(|_| matches!(budget.spend(0, start), Verdict::Write(0))).count();
        assert_eq!(written, 4_096);
        assert!(matches!(budget.spend(0, start + Duration::from_millis(500)), Verdict::Drop(false)));
        assert!(matches!(budget.spend(0, start + Duration::from_secs(1)), Verdict::Write(5_905)));
    }
}
