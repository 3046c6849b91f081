//! The published figures on the nine public traces, against the rivals' counts in `baselines.tsv`.

use forefetch_tests::{command, public};
use serde_json::Value;

const BASELINES: &str = "baselines.tsv";
const NONE_BLOCKS: usize = 4;
const LINUX: (usize, usize) = (5, 6);
const BEST_MISSES: usize = 7;

/// One trace's result, with its row of the table.
struct Run(Value, Vec<String>);

impl Run {
    fn over(&self, key: &str, column: usize) -> f64 {
        self.0[key].as_f64().unwrap() / self.1[column].parse::<f64>().unwrap()
    }
}

fn compare(flags: &str) -> Option<Vec<Run>> {
    let folder = public::folder_with(&[BASELINES])?;
    let files = public::FILES.map(|it| folder.join(it).display().to_string());
    let call = format!("compare {} --buffer 64MiB {flags}", files.join(" "));
    let (results, rows) = (
        command::json(&call, ""),
        public::table(folder.join(BASELINES)),
    );
    let with_row = |run: &Value| {
        let name = run["trace"].as_str().unwrap().split('.').next().unwrap();
        Run(
            run.clone(),
            rows.iter().find(|row| row[0] == name).unwrap().clone(),
        )
    };
    let runs: Vec<_> = results["runs"]
        .as_array()
        .unwrap()
        .iter()
        .map(with_row)
        .collect();
    assert_eq!(runs.len(), 9);
    Some(runs)
}

fn geometric_mean(runs: &[Run], key: &str, column: usize) -> f64 {
    let product: f64 = runs.iter().map(|run| run.over(key, column)).product();
    product.powf(1.0 / runs.len() as f64)
}

#[test]
fn hybrid_beats_the_best_rival_on_each_trace_with_models_that_have_not_seen_it() {
    let Some(runs) = compare("--hold-out --policy hybrid") else {
        return;
    };
    for run in &runs {
        assert!(run.over("read_misses", BEST_MISSES) <= 1.0, "{}", run.0);
        assert!(
            run.over("blocks_fetched", NONE_BLOCKS) <= 1.255,
            "{}",
            run.0
        );
        assert!(run.0["metadata_bytes"].as_u64().unwrap() < (64 << 20) / 10);
    }
    let mean = geometric_mean(&runs, "read_misses", BEST_MISSES);
    assert!(mean <= 0.70, "{mean}");
}

#[test]
fn the_detectors_alone_beat_linux_readahead_on_no_more_bytes() {
    let Some(runs) = compare("--policy detectors") else {
        return;
    };
    let misses = geometric_mean(&runs, "read_misses", LINUX.0);
    let bytes = geometric_mean(&runs, "blocks_fetched", LINUX.1);
    assert!(misses <= 0.75 && bytes <= 1.0, "{misses} for {bytes}");
}

#[test]
#[ignore = "long: make test-long"]
fn hybrid_needs_the_engine() {
    let mean = |flags| Some(geometric_mean(&compare(flags)?, "read_misses", BEST_MISSES));
    let with = mean("--hold-out --policy hybrid");
    let without = mean("--hold-out --policy hybrid --disable-predictors engine");
    if let Some((with, without)) = with.zip(without) {
        assert!(without >= 1.1 * with, "{without} against {with}");
    }
}
