use std::time::Duration;

use crate::{Host, plain, scripted};

#[tokio::test(start_paused = true)]
async fn independent_plugins_load_concurrently_and_their_order_is_not_that_of_finishing() {
    let sleeper = |name, rest, seconds| {
        scripted(name, rest, move |cx| async move {
            cx.sleep(Duration::from_secs(seconds)).await;
            Ok(())
        })
    };
    let started = tokio::time::Instant::now();
    let host = Host::loaded([
        sleeper("c", "", 1),
        sleeper("a", "dependencies.c = '1'", 1),
        sleeper("b", "", 9),
        sleeper("d", "", 5),
    ])
    .await;
    assert_eq!((started.elapsed().as_secs(), host.log.take().join(" ")), (9, "+c +a +d +b".into()));
    assert_eq!((host.roll().join(" "), host.events.take().join(" ")), ("b c a d".into(), "+b +c +a +d".into()));
}

#[tokio::test]
async fn soft_dependencies_and_load_before_order_but_do_not_bind() {
    let host = Host::loaded([
        plain("a", "soft-dependencies = { b = '1', absent = '*', broken = '*' }"),
        plain("b", "soft-dependencies.a = '1'"),
        plain("broken", "api = '2'"),
        plain("z", "load-before = ['b', 'absent']"),
    ])
    .await;
    assert_eq!(host.roll(), ["z", "b", "a"]);
    host.plugins.disable("z").await.unwrap();
    host.log.take();
    host.plugins.shutdown().await;
    assert_eq!(host.log.take(), ["-a", "-b"]);
}

#[tokio::test]
async fn a_problem_fails_only_the_plugins_concerned_and_names_the_chain() {
    let needs = |name, other: &str| plain(name, &format!("dependencies.'{other}' = '1'"));
    let host = Host::loaded([
        plain("me:fine", ""),
        needs("also-fine", "me:fine"),
        needs("shop", "bank"),
        needs("bank", "vault"),
        plain("picky", "dependencies.'me:fine' = '>=2'"),
        plain("soft", "soft-dependencies.'me:fine' = '0.9'"),
        needs("egg", "hen"),
        needs("hen", "egg"),
        needs("farm", "hen"),
        needs("selfish", "selfish"),
        plain("twin", ""),
        plain("Twin", ""),
        needs("parent", "twin"),
        plain("future", "api = '1.1'"),
    ])
    .await;
    assert_eq!(host.roll(), ["me:fine", "also-fine"]);
    for (name, expected) in [
        ("shop", "`shop` needs `bank` needs `vault`, which is not installed"),
        ("picky", "`picky` needs `me:fine` >=2, not 1.0.0"),
        ("soft", "`soft` needs `me:fine` ^0.9, not 1.0.0"),
        ("egg", "dependencies form a cycle: `egg` needs `hen` needs `egg`"),
        ("farm", "`farm` needs `hen`, which failed: dependencies form a cycle: `hen` needs `egg` needs `hen`"),
        ("selfish", "dependencies form a cycle: `selfish` needs `selfish`"),
        ("parent", "`parent` needs `twin`, which failed: several plugins are named `twin`"),
        ("future", "it needs API version ^1.1 and the host has 1.0.0"),
    ] {
        assert!(host.state(name).starts_with(&format!("failed: {expected}")), "{}", host.state(name));
    }
    host.log.take();
    host.plugins.load_all().await.unwrap();
    assert_eq!(host.log.take(), [""; 0], "a failure is logged once");
}

#[tokio::test]
async fn dependants_unload_first_and_are_reloaded_with_what_they_need() {
    let host = Host::loaded([
        plain("a", "dependencies.b = '1'"),
        plain("b", "dependencies.c = '1'"),
        plain("c", ""),
        plain("d", ""),
    ])
    .await;
    host.log.take();
    host.plugins.reload("c").await.unwrap();
    assert_eq!(host.log.take().join(" "), "+c +b +a -a -b -c");
    host.plugins.disable("c").await.unwrap();
    assert_eq!(
        (host.log.take().join(" "), host.state("a"), host.roll().join(" ")),
        ("-a -b -c".into(), "disabled".into(), "d".into())
    );
    host.plugins.enable("b").await.unwrap();
    assert_eq!((host.roll().join(" "), host.state("a")), ("c b d".into(), "disabled".into()));
}
