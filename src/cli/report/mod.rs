//! `overground report`: one HTML page that needs no script and no other file.

mod charts;
mod summary;

use std::path::Path;

use charts::{Chart, Curve, plain};
use summary::{Bucket, Summary};

use super::Fatal;
use crate::run::profiling::histograms::QUANTILES;
use crate::run::profiling::record::{PHASES, Record};
use crate::run::profiling::shares;

pub fn write(profile: &Path, out: &Path) -> Result<(), Fatal> {
    if profile.canonicalize().is_ok_and(|profile| out.canonicalize().is_ok_and(|out| out == profile)) {
        return Err(Fatal::Message("the page would overwrite the profile".into()));
    }
    let summary = Summary::read(profile)?;
    let name = escaped(&profile.file_name().unwrap_or_default().to_string_lossy());
    let seconds = summary.buckets.iter().map(|bucket| bucket.milliseconds[0]).sum::<f64>() / 1e3;
    let page = format!(
        "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\
         <title>Overground profile: {name}</title><style>{}</style>\n<h1>Overground profile: {name}</h1>\
         <p>{} shots, {} of them refused, in {seconds:.3} s. The first took {:.3} ms; the median of the others is {:.3} ms.</p>\n\
         <main>{}</main>\n{}</html>\n",
        include_str!("page.css"),
        summary.later.shots() + 1,
        summary.refused,
        summary.first[0].as_secs_f64() * 1e3,
        summary.later.milliseconds(0, 0.5),
        [latency(&summary), percentiles(&summary), cumulative(&summary), sizes(&summary)].map(Chart::render).concat(),
        tables(&summary),
    );
    std::fs::write(out, page).map_err(Fatal::file("write", out))
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn curve(buckets: &[Bucket], name: &str, colour: usize, mut value: impl FnMut(&Bucket) -> f64) -> Curve {
    Curve {
        name: name.into(),
        colour,
        points: buckets.iter().map(|bucket| (bucket.last_shot as f64, value(bucket))).collect(),
    }
}

fn by_shot<'a>(title: &'a str, y: &'a str, logarithmic: bool, curves: Vec<Curve>) -> Chart<'a> {
    let whole = |shot: &f64| if shot.fract() == 0.0 { plain(shot) } else { String::new() };
    Chart { title, x: "shot", y, x_label: whole, logarithmic, curves }
}

fn latency(summary: &Summary) -> Chart<'static> {
    let buckets = &summary.buckets[usize::from(summary.buckets.len() > 1)..];
    let length = buckets[0].shots;
    let total = curve(
        buckets,
        &if length > 1 { format!("slowest total of {length} shots") } else { "total".into() },
        0,
        |bucket| bucket.slowest,
    );
    let phases = (1..PHASES.len())
        .map(|phase| curve(buckets, PHASES[phase], phase, |bucket| bucket.milliseconds[phase] / bucket.shots as f64));
    by_shot("Latency by shot and phase, after the first", "ms", true, std::iter::once(total).chain(phases).collect())
}

/// The x axis counts the nines of a percentile (90%, 99%, 99.9%), as the tail is what matters.
fn percentiles(summary: &Summary) -> Chart<'static> {
    let nines = (summary.later.shots().max(10) as f64).log10();
    let point = |phase, step: u32| {
        let x = nines * f64::from(step) / 200.0;
        (x, summary.later.milliseconds(phase, if step == 200 { 1.0 } else { 1.0 - 0.1_f64.powf(x) }))
    };
    let curves = (0..PHASES.len()).map(|phase| Curve {
        name: PHASES[phase].into(),
        colour: phase,
        points: (0..=200).map(|step| point(phase, step)).collect(),
    });
    let x_label = |nines: &f64| {
        format!("{:.*}%", (nines.ceil() as usize).saturating_sub(2), 100.0 - 100.0 * 0.1_f64.powf(*nines))
    };
    Chart {
        title: "Percentiles, after the first shot",
        x: "share of shots",
        y: "ms",
        x_label,
        logarithmic: true,
        curves: curves.collect(),
    }
}

fn cumulative(summary: &Summary) -> Chart<'static> {
    let sums = |phase: usize| {
        let mut sum = 0.0;
        curve(&summary.buckets, PHASES[phase], phase, |bucket| {
            sum += bucket.milliseconds[phase] / 1e3;
            sum
        })
    };
    let curves = (0..PHASES.len()).map(sums).filter(|curve| curve.points.last().is_some_and(|&(_, sum)| sum > 0.0));
    by_shot("Cumulative time", "s", false, curves.collect())
}

fn sizes(summary: &Summary) -> Chart<'static> {
    let names = [("OPT", 3), ("deleted (D)", 6), ("residual handed off", 4)];
    let curves = names
        .iter()
        .enumerate()
        .map(|(index, &(name, colour))| curve(&summary.buckets, name, colour, |bucket| bucket.sizes[index] as f64));
    by_shot("Ground rules", "rules", false, curves.collect())
}

fn table<'a>(
    title: &str,
    header: impl IntoIterator<Item = &'a str>,
    rows: impl Iterator<Item = Vec<String>>,
) -> String {
    let header: String = header.into_iter().map(|name| format!("<th>{name}</th>")).collect();
    let cells = |row: Vec<String>| row.iter().map(|cell| format!("<td>{}</td>", escaped(cell))).collect::<String>();
    let rows: String = rows.map(|row| format!("<tr>{}</tr>\n", cells(row))).collect();
    format!("<h2>{title}</h2><table><tr>{header}</tr>\n{rows}</table>\n")
}

/// The busiest worker's share of all workers' time on a shot.
fn busiest_share(record: &Record) -> String {
    let times = || record.workers.iter().map(|worker| worker.time_us as f64);
    let (most, sum) = (times().fold(0.0, f64::max), times().sum::<f64>());
    if sum > 0.0 { format!("{:.0}%", 100.0 * most / sum) } else { String::new() }
}

fn tables(summary: &Summary) -> String {
    let row = |name: String, times: Vec<f64>| {
        std::iter::once(name).chain(times.iter().map(|time| format!("{time:.3}"))).collect::<Vec<_>>()
    };
    let phases = summary.later.table(summary.first).into_iter().map(|(phase, times)| row(phase.into(), times));
    let shots = summary.slowest.iter().map(|record| {
        let times = row(record.shot.to_string(), record.latency_us.times().map(|time| time.as_secs_f64() * 1e3).into());
        [
            times,
            vec![
                busiest_share(record),
                record.opt.new_rules.to_string(),
                record.solver.to_string(),
                record.result.to_string(),
            ],
        ]
        .concat()
    });
    let rules = summary.rules.iter().map(|rule| {
        let time = row(format!("{}: {}", rule.place, rule.text), vec![rule.time_us as f64 / 1e3]);
        [time, vec![rule.matches.to_string(), rule.arranged_rows.to_string()]].concat()
    });
    [
        table("Latency in ms", ["phase", "first"].into_iter().chain(QUANTILES.map(|(name, _)| name)), phases),
        table(
            "Slowest shots, in ms",
            ["shot"].into_iter().chain(PHASES).chain(["busiest worker", "new rules", "solver", "result"]),
            shots,
        ),
        if summary.shares.rows().len() > 0 {
            table("Work by worker", shares::HEADER, summary.shares.rows())
        } else {
            String::new()
        },
        table("Costliest rules", ["rule", "ms", "matches", "arranged rows"], rules),
    ]
    .concat()
}
