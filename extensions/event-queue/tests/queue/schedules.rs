use std::time::{Duration, SystemTime};

use event_queue::{Budget, Cron, CronError, MAX_SCHEDULES, Refusal};
use event_tests::{failures, quiet_panic};

use crate::{Number, numbers, queue};

const SECOND: Duration = Duration::from_secs(1);

#[test]
fn delayed_events_fire_in_order_of_their_time_even_on_a_full_queue() {
    let (queue, clock, log) = queue(1);
    let late = queue.post_after(2 * SECOND, Number(2)).unwrap();
    queue.post_after(SECOND, Number(1)).unwrap();
    queue.post_after(Duration::MAX, Number(9)).unwrap();
    clock.advance(SECOND / 2);
    assert_eq!(queue.drain(Budget::all()), 0);
    queue.try_post(Number(0)).unwrap();
    clock.advance(2 * SECOND);
    queue.drain(Budget::all());
    assert_eq!((log.take(), late.is_active(), late.cancel()), (vec![0, 1, 2], false, false));
    assert_eq!(numbers(queue.shutdown()), [9]);
}

#[test]
fn a_cancelled_schedule_does_not_fire_even_if_it_was_already_due() {
    let (queue, clock, log) = queue(4);
    let schedules = [queue.post_after(SECOND, Number(1)).unwrap(), queue.post_every(SECOND, || Number(2)).unwrap()];
    assert!(queue.post_after(SECOND, Number(3)).unwrap().cancel());
    clock.advance(SECOND);
    queue.drain(Budget::all().events(0));
    assert!(schedules.iter().all(|schedule| schedule.cancel() && !schedule.cancel()));
    clock.advance(SECOND);
    queue.drain(Budget::all());
    assert!(log.take().is_empty() && queue.shutdown().is_empty());
}

#[test]
fn a_repeating_schedule_keeps_its_beat_makes_up_one_missed_run_and_survives_a_panic() {
    let (queue, clock, log) = queue(4);
    let (failed, mut count) = (failures(queue.bus()), 0);
    let make = move || {
        count += 1;
        if count == 3 { quiet_panic("third") } else { Number(count) }
    };
    let schedule = queue.post_every(10 * SECOND, make).unwrap();
    let runs = [9, 2, 8, 1, 75, 4, 1].map(|seconds| {
        clock.advance(seconds * SECOND);
        queue.drain(Budget::all())
    });
    assert_eq!((runs, log.take()), ([0, 1, 0, 1, 1, 0, 1], vec![1, 2, 4]));
    assert!(failed.take()[0].to_string().contains("third") && schedule.is_active());
    assert_eq!(queue.post_every(Duration::ZERO, || Number(0)).unwrap_err(), Refusal::ZeroPeriod);
}

#[test]
fn the_number_of_schedules_is_limited() {
    let (queue, _, _) = queue(1);
    let schedules: Vec<_> = (0..MAX_SCHEDULES).map(|_| queue.post_every(SECOND, || Number(0)).unwrap()).collect();
    let refused = queue.post_after(SECOND, Number(7)).unwrap_err();
    assert_eq!((refused.reason, refused.event), (Refusal::TooManySchedules, Number(7)));
    schedules[0].cancel();
    queue.post_every(SECOND, || Number(0)).unwrap();
}

fn at(time: &str) -> SystemTime {
    time.parse::<jiff::Timestamp>().unwrap().try_into().unwrap()
}

/// The next three times in Berlin, as UTC hours and minutes with the day.
fn next_three(expression: &str, after: &str) -> Vec<String> {
    let cron = Cron::new(expression, "Europe/Berlin").unwrap();
    let times = std::iter::successors(Some(at(after)), |time| cron.next_after(*time)).skip(1).take(3);
    times.map(|time| jiff::Timestamp::try_from(time).unwrap().strftime("%d %H:%M").to_string()).collect()
}

#[test]
fn cron_follows_the_stated_rule_for_daylight_saving() {
    // Berlin skips 02:00 to 03:00 on 29 March 2026 (01:00 UTC), and repeats it on 25 October (00:00 to 02:00 UTC).
    assert_eq!(next_three("30 2 * * *", "2026-03-28T00:00:00.5Z"), ["28 01:30", "29 01:00", "30 00:30"]);
    assert_eq!(next_three("30 2,14 * * *", "2026-10-24T23:00Z"), ["25 00:30", "25 13:30", "26 01:30"]);
    assert_eq!(next_three("30 * * * *", "2026-03-29T00:00Z"), ["29 00:30", "29 01:30", "29 02:30"]);
    assert_eq!(next_three("30 * * * *", "2026-10-25T00:00Z"), ["25 00:30", "25 01:30", "25 02:30"]);
}

#[test]
fn a_cron_schedule_makes_up_one_missed_run_and_does_not_repeat_when_the_date_is_set_back() {
    let (queue, clock, _) = queue(4);
    clock.set(at("2026-01-01T00:10Z"));
    queue.post_every(Duration::from_secs(1 << 40), || Number(0)).unwrap();
    queue.post_cron(&Cron::new("@hourly", "UTC").unwrap(), || Number(1)).unwrap();
    let runs = ["00:59", "01:00", "01:00", "07:30", "07:00", "08:00"].map(|time| {
        clock.set(at(&format!("2026-01-01T{time}Z")));
        queue.drain(Budget::all())
    });
    assert_eq!(runs, [0, 1, 0, 1, 0, 1]);
    assert_eq!(queue.post_cron(&Cron::new("0 0 30 2 *", "UTC").unwrap(), || Number(0)).unwrap_err(), Refusal::NeverDue);
}

#[test]
fn a_bad_expression_names_its_field() {
    let cases = [
        ("60 * * * *", "minute"),
        ("* 24 * * *", "hour"),
        ("* * 32 * *", "day of month"),
        ("* * * JANUAR *", "month"),
        ("* * * * 8", "day of week"),
        ("*/0 * * * * *", "second"),
        ("0 0 0 * * * 99999", "year"),
    ];
    for (expression, expected) in cases {
        let error = Cron::new(expression, "UTC").unwrap_err();
        assert!(matches!(error, CronError::Field { field, .. } if field == expected), "{expression}: {error}");
    }
    for expression in ["", "* * *", "@sometimes", "* * * * * * * *", &"1,".repeat(600)] {
        assert!(matches!(Cron::new(expression, "UTC"), Err(CronError::Expression(_))), "{expression}");
    }
    assert_eq!(Cron::new("@daily", "Mars/Olympus").unwrap_err(), CronError::TimeZone("Mars/Olympus".into()));
}

#[test]
fn a_cron_schedule_follows_a_date_that_is_set_back_by_a_day() {
    let (queue, clock, _) = queue(4);
    clock.set(at("2026-01-02T12:00:30Z"));
    queue.post_cron(&Cron::new("* * * * *", "UTC").unwrap(), || Number(1)).unwrap();
    let runs = ["01T12:00:40", "01T12:01:00", "01T12:02:00", "01T09:01:50", "01T09:02:00", "01T09:03:00"].map(|time| {
        clock.set(at(&format!("2026-01-{time}Z")));
        queue.drain(Budget::all())
    });
    assert_eq!(runs, [0, 1, 1, 0, 1, 1]);
}

#[test]
fn monday_is_1_and_sunday_is_0_or_7() {
    let next =
        |day: &str| Cron::new(&format!("0 0 * * {day}"), "utc").unwrap().next_after(at("2026-01-01T00:00Z")).unwrap();
    assert_eq!(
        ["0", "7", "SUN", "1"].map(next),
        ["04", "04", "04", "05"].map(|day| at(&format!("2026-01-{day}T00:00Z")))
    );
}
