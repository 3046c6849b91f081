//! The report: one HTML file that needs no other, and runs no script.

use forefetch::{policy::Policy, settings::Sizer, size::ByteSize};
use indicatif::HumanCount;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use plotters::style::RGBColor;

use super::{
    Results, Run, canvas, charts,
    table::{self, HEADINGS, LABELS, Row},
    verdict,
};

use crate::summary::plural;

pub fn render(results: &Results) -> anyhow::Result<String> {
    let sections = results
        .traces()
        .map(|runs| section(runs, results.policies))
        .collect::<anyhow::Result<Vec<_>>>()?;
    let means = table::means(results);
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "forefetch compare" }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                h1 { "Prefetchers compared" }
                p {
                    "Replayed by forefetch " (env!("CARGO_PKG_VERSION")) " "
                    @match results.backend() {
                        Some(name) => { "on the backend " (name) ". All times are simulated. " }
                        None => "with storage that takes no time. ",
                    }
                    "A read misses unless all its blocks are in the buffer. Fewer misses for fewer bytes is better. "
                    (verdict::budget(results).unwrap_or_default())
                }
                @if !means.is_empty() {
                    section { h2 { "Geometric mean over the traces" } (rows(&means)) }
                }
                @for section in sections { (section) }
            }
        }
    };
    Ok(page.into_string())
}

fn section(runs: &[Run], policies: usize) -> anyhow::Result<Markup> {
    let middle = verdict::middle_size(runs, policies);
    let is_hybrid = |run: &&Run| run.report.policy == Policy::Hybrid.to_string();
    let shown = middle
        .iter()
        .find(is_hybrid)
        .unwrap_or(&middle[policies - 1]);
    let setting = format!("{} at {}", shown.label(), shown.buffer());
    let tally = &shown.report.tally;
    let names = || {
        middle
            .iter()
            .enumerate()
            .map(|(policy, run)| (canvas::colour(policy), run.name()))
    };
    Ok(html! {
        section {
            h2 { (shown.trace) }
            @if let Some(answer) = verdict::of(middle) { p { b { (answer) } } }
            p.note { (plural(tally.reads, "read")) " and " (plural(tally.writes, "write")) ". Read as: " (shown.summary) }
            @for warning in &shown.warnings { p.note { "Warning: " (warning) } }
            div.charts {
                figure {
                    figcaption { "Hit ratio against buffer size" }
                    (PreEscaped(charts::hit_ratio(runs, policies)?))
                    (legend(names()))
                }
                figure {
                    figcaption { "Misses against bytes" }
                    (PreEscaped(charts::misses_against_bytes(runs, policies)?))
                    (legend(names()))
                    p.note { "A larger point is a larger buffer." }
                }
                @if shown.report.backend.is_some() && tally.reads != 0 {
                    figure {
                        figcaption { "Simulated latency at " (shown.buffer()) }
                        (PreEscaped(charts::latency(middle)?))
                        (legend(names()))
                        p.note { "A hit takes no time, so each line starts at its share of hits." }
                    }
                }
                @if shown.report.sizer != Sizer::Off {
                    figure {
                        figcaption { "Buffer size over time: " (shown.report.sizer) " from " (shown.buffer()) }
                        (PreEscaped(charts::size_over_time(middle)?))
                        (legend(names()))
                        p.note { "Policies with the same sizes share one line." }
                    }
                }
                figure {
                    figcaption { "Address over time: " (setting) }
                    (PreEscaped(charts::address_over_time(&shown.sample.points)?))
                    (legend([(canvas::HIT, "hit".into()), (canvas::MISS, "miss".into())].into_iter()))
                    p.note { (HumanCount(shown.sample.points.len() as u64)) " of the reads, sampled evenly. Offsets that none of them reads are left out of the scale." }
                }
                @if !shown.report.sources.is_empty() {
                    figure { figcaption { "What each predictor prefetched: " (setting) } (sources(shown)) }
                }
            }
            (rows(&runs.iter().map(table::row).collect::<Vec<_>>()))
        }
    })
}

fn legend(entries: impl Iterator<Item = (RGBColor, String)>) -> Markup {
    html! {
        ul.legend {
            @for (colour, name) in entries { li { i style={ "background:" (canvas::css(colour)) } {} (name) } }
        }
    }
}

fn sources(run: &Run) -> Markup {
    let sources = &run.report.sources;
    let most = sources
        .values()
        .map(|source| source.blocks_prefetched)
        .max()
        .unwrap_or(0)
        .max(1);
    let bar = |blocks: u64, colour| {
        format!(
            "width:{:.1}%;background:{}",
            100.0 * blocks as f64 / most as f64,
            canvas::css(colour)
        )
    };
    let bytes = |blocks: u64| ByteSize(blocks.saturating_mul(run.report.block_bytes));
    let by_predictors = sources.values().map(|source| source.blocks_prefetched);
    let by_no_predictor = (run.report.tally.blocks_prefetched).saturating_sub(by_predictors.sum());
    html! {
        @for (source, brought) in sources {
            @let unread = brought.blocks_prefetched - brought.prefetched_used;
            p.source { b { (source) } " " (bytes(brought.prefetched_used)) " read, " (bytes(unread)) " not" }
            div.bar { i style=(bar(brought.prefetched_used, canvas::HIT)) {} i style=(bar(unread, canvas::MISS)) {} }
        }
        p.note { "A block that several predictors suggest counts for the most confident one." }
        @if by_no_predictor > 0 {
            p.note { (bytes(by_no_predictor)) " more came from read-around, readahead or a recorded run." }
        }
    }
}

fn rows(rows: &[Row]) -> Markup {
    let columns = table::filled_columns(rows);
    html! {
        div.scroll {
            table {
                tr { @for &column in &columns { th.figure[column >= LABELS] { (HEADINGS[column]) } } }
                @for row in rows {
                    tr { @for &column in &columns { td.figure[column >= LABELS] { (row[column]) } } }
                }
            }
        }
    }
}
