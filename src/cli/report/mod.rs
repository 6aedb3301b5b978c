//! `overground report`: one HTML page that needs no script and no other file.

mod charts;
mod digest;

use std::path::Path;

use charts::{Chart, Curve, plain};
use digest::{Digest, Span};

use super::histograms::QUANTILES;
use super::record::{PHASES, Record};
use super::{Fatal, shares};

pub fn write(profile: &Path, out: &Path) -> Result<(), Fatal> {
    if profile.canonicalize().is_ok_and(|profile| out.canonicalize().is_ok_and(|out| out == profile)) {
        return Err(Fatal::Message("the page would overwrite the profile".into()));
    }
    let digest = Digest::read(profile)?;
    let name = escaped(&profile.file_name().unwrap_or_default().to_string_lossy());
    let seconds = digest.spans.iter().map(|span| span.milliseconds[0]).sum::<f64>() / 1e3;
    let page = format!(
        "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\
         <title>Overground profile: {name}</title><style>{}</style>\n<h1>Overground profile: {name}</h1>\
         <p>{} shots, {} of them refused, in {seconds:.3} s. The first took {:.3} ms; the median of the others is {:.3} ms.</p>\n\
         <main>{}</main>\n{}</html>\n",
        include_str!("page.css"),
        digest.later.shots() + 1,
        digest.refused,
        digest.first[0].as_secs_f64() * 1e3,
        digest.later.milliseconds(0, 0.5),
        [latency(&digest), percentiles(&digest), cumulative(&digest), sizes(&digest)].map(Chart::render).concat(),
        tables(&digest),
    );
    std::fs::write(out, page).map_err(Fatal::file("write", out))
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn curve(spans: &[Span], name: &str, colour: usize, mut value: impl FnMut(&Span) -> f64) -> Curve {
    Curve { name: name.into(), colour, points: spans.iter().map(|span| (span.last_shot as f64, value(span))).collect() }
}

fn by_shot<'a>(title: &'a str, y: &'a str, logarithmic: bool, curves: Vec<Curve>) -> Chart<'a> {
    let whole = |shot: &f64| if shot.fract() == 0.0 { plain(shot) } else { String::new() };
    Chart { title, x: "shot", y, x_label: whole, logarithmic, curves }
}

fn latency(digest: &Digest) -> Chart<'static> {
    let spans = &digest.spans[usize::from(digest.spans.len() > 1)..];
    let length = spans[0].shots;
    let total = curve(
        spans,
        &if length > 1 { format!("slowest total of {length} shots") } else { "total".into() },
        0,
        |span| span.slowest,
    );
    let phases = (1..PHASES.len())
        .map(|phase| curve(spans, PHASES[phase], phase, |span| span.milliseconds[phase] / span.shots as f64));
    by_shot("Latency by shot and phase, after the first", "ms", true, std::iter::once(total).chain(phases).collect())
}

/// The x axis counts the nines of a percentile (90%, 99%, 99.9%), as the tail is what matters.
fn percentiles(digest: &Digest) -> Chart<'static> {
    let nines = (digest.later.shots().max(10) as f64).log10();
    let point = |phase, step: u32| {
        let x = nines * f64::from(step) / 200.0;
        (x, digest.later.milliseconds(phase, if step == 200 { 1.0 } else { 1.0 - 0.1_f64.powf(x) }))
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

fn cumulative(digest: &Digest) -> Chart<'static> {
    let sums = |phase: usize| {
        let mut sum = 0.0;
        curve(&digest.spans, PHASES[phase], phase, |span| {
            sum += span.milliseconds[phase] / 1e3;
            sum
        })
    };
    let curves = (0..PHASES.len()).map(sums).filter(|curve| curve.points.last().is_some_and(|&(_, sum)| sum > 0.0));
    by_shot("Cumulative time", "s", false, curves.collect())
}

fn sizes(digest: &Digest) -> Chart<'static> {
    let names = [("OPT", 3), ("deleted (D)", 6), ("residual handed off", 4)];
    let curves = names
        .iter()
        .enumerate()
        .map(|(index, &(name, colour))| curve(&digest.spans, name, colour, |span| span.sizes[index] as f64));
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

fn tables(digest: &Digest) -> String {
    let row = |name: String, times: Vec<f64>| {
        std::iter::once(name).chain(times.iter().map(|time| format!("{time:.3}"))).collect::<Vec<_>>()
    };
    let phases = digest.later.table(digest.first).into_iter().map(|(phase, times)| row(phase.into(), times));
    let shots = digest.slowest.iter().map(|record| {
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
    let rules = digest.rules.iter().map(|rule| {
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
        if digest.shares.rows().len() > 0 {
            table("Work by worker", shares::HEADER, digest.shares.rows())
        } else {
            String::new()
        },
        table("Costliest rules", ["rule", "ms", "matches", "arranged rows"], rules),
    ]
    .concat()
}
