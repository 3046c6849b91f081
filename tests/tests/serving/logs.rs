//! The logs' levels and rate limit, and users' text in logs and metrics.

use std::fs;

use forefetch_tests::{
    command::forefetch_with,
    serving::{
        KIB, MIB, Scene,
        client::numbers::*,
        http::{Mock, Reply},
        served::{Served, serve},
    },
};

#[test]
fn the_flag_and_the_variable_choose_the_level() {
    for (variable, call, is_logged) in [
        ("", "config", false),
        ("", "config -v", true),
        ("", "-vvv config", true),
        ("debug", "config", true),
        ("off", "config --verbose", true),
        ("warn, forefetch::logging=debug", "config", true),
        ("forefetch_buffer=trace", "config", false),
    ] {
        let outcome = forefetch_with(&[("FOREFETCH_LOG", variable)], call, "");
        assert_eq!(outcome.code, 0, "{}", outcome.err);
        assert_eq!(
            outcome.err.contains(" DEBUG "),
            is_logged,
            "{variable} {call}"
        );
        assert!(!outcome.err.contains("warning"), "{}", outcome.err);
    }
}

#[test]
fn a_wrong_entry_of_the_variable_is_named_and_the_others_hold() {
    for wrong in ["debgu", "forefetch=loud", "hyper=trace", "a=b=c"] {
        let variable = format!("{wrong},debug");
        let outcome = forefetch_with(&[("FOREFETCH_LOG", &variable)], "config", "");
        let warning = format!("forefetch: warning: FOREFETCH_LOG: \"{wrong}\" is ignored");
        assert_eq!(outcome.code, 0);
        assert!(outcome.err.starts_with(&warning), "{}", outcome.err);
        assert!(outcome.err.contains(" DEBUG "), "{}", outcome.err);
    }
}

#[test]
fn no_level_shows_a_credential_or_another_librarys_log() {
    let scene = Scene::new(MIB);
    let object = scene.bytes.clone();
    let mock = Mock::start(move |request| Reply::to(request, &object));
    let source = format!("{}/disk?signature=hunter2 -vv", mock.url);
    let mut call = serve(&scene, &source);
    call.env("FOREFETCH_LOG", "trace,hyper_util=trace,reqwest=trace");
    let served = Served::of(&scene, &mut call);
    served.client().expect(&scene.bytes, 0, 64 * KIB);
    let (page, log) = (served.page(), served.stop());
    assert!(
        !page.contains("hunter2") && !log.contains("hunter2"),
        "{log}"
    );
    let mut modules = log
        .lines()
        .filter_map(|line| {
            let (_, rest) = line.split_once(" DEBUG ").or(line.split_once(" TRACE "))?;
            Some(rest)
        })
        .peekable();
    assert!(modules.peek().is_some(), "{log}");
    assert!(modules.all(|rest| rest.starts_with("forefetch")), "{log}");
}

#[test]
fn a_flood_of_warnings_is_cut_short_and_counted() {
    const FAILURES: usize = 200;
    let scene = Scene::new(MIB);
    let served = Served::start(&scene, "disk.img --policy none --retries 0");
    fs::write(&scene.image, "").unwrap();
    let mut client = served.client();
    for index in 0..FAILURES {
        client.call(READ, 0, index * 4 * KIB, KIB).unwrap_err();
    }
    let log = served.stop();
    let warnings = log
        .lines()
        .filter_map(|line| line.strip_prefix("forefetch: warning: "));
    let left_out = |text: &str| text.strip_suffix(" more were left out")?.parse().ok();
    let counts: Vec<usize> = warnings.map(|text| left_out(text).unwrap_or(1)).collect();
    assert!(counts.len() < FAILURES / 2, "{log}");
    assert!(counts.iter().sum::<usize>() >= FAILURES, "{log}");
}

/// Prometheus's text format 0.0.4 escapes a label's backslashes, quotes and line feeds.
#[test]
fn a_sources_name_stays_text_in_its_label() {
    let scene = Scene::new(MIB);
    let name = "a\"} 1\nforefetch_hits_total 7\n\\{le=\"1.0\"";
    fs::rename(&scene.image, scene.path(name)).unwrap();
    let served = Served::of(&scene, serve(&scene, "").arg(name));
    let line = r#"forefetch_source_info{source="a\"} 1\nforefetch_hits_total 7\n\\{le=\"1.0\""} 1"#;
    let page = served.page();
    assert!(page.lines().any(|found| found == line), "{page}");
    assert_eq!(served.metric("hits_total"), 0);
}
