//! Line charts as inline SVG.

use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;

/// Okabe and Ito's colours, which most colour-blind readers can tell apart.
const COLOURS: [RGBColor; 8] = [
    RGBColor(40, 40, 40),
    RGBColor(153, 153, 153),
    RGBColor(230, 159, 0),
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
];

pub struct Curve {
    pub name: String,
    pub colour: usize,
    pub points: Vec<(f64, f64)>,
}

pub struct Chart<'a> {
    pub title: &'a str,
    pub x: &'a str,
    pub y: &'a str,
    pub x_label: fn(&f64) -> String,
    pub logarithmic: bool,
    pub curves: Vec<Curve>,
}

pub fn plain(number: &f64) -> String {
    let text = format!("{number:.4}");
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

impl Chart<'_> {
    /// A `<figure>` with the chart and its legend.
    pub fn render(mut self) -> String {
        self.curves.retain(|curve| curve.points.iter().any(|&(_, y)| y > 0.0) || !self.logarithmic);
        let points = || self.curves.iter().flat_map(|curve| &curve.points);
        let (left, right) = points().fold((f64::MAX, 0.0_f64), |(left, right), &(x, _)| (left.min(x), right.max(x)));
        let top = points().fold(1e-2_f64, |top, &(_, y)| top.max(y));
        let bottom = points().fold(top, |bottom, &(_, y)| bottom.min(y)).max(1e-3);
        let x = left.min(right)..right.max(left.min(right) + 1.0);
        let svg = if self.logarithmic {
            self.draw(x, (bottom / 1.5..top * 1.5).log_scale(), bottom)
        } else {
            self.draw(x, 0.0..top * 1.05, 0.0)
        };
        let legend = self.curves.iter().map(|curve| {
            let RGBColor(red, green, blue) = COLOURS[curve.colour];
            format!(r#"<span><i style="background:rgb({red},{green},{blue})"></i>{}</span>"#, curve.name)
        });
        format!(
            "<figure><h2>{}</h2>{}<figcaption>{}</figcaption></figure>",
            self.title,
            svg.unwrap_or_default(),
            legend.collect::<String>()
        )
    }

    fn draw<Y>(&self, x: std::ops::Range<f64>, y: Y, floor: f64) -> Option<String>
    where
        Y: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    {
        let mut svg = String::new();
        {
            let area = SVGBackend::with_string(&mut svg, (580, 290)).into_drawing_area();
            let mut chart = ChartBuilder::on(&area)
                .margin(10)
                .margin_right(25)
                .x_label_area_size(42)
                .y_label_area_size(72)
                .build_cartesian_2d(x, y)
                .ok()?;
            let mut mesh = chart.configure_mesh();
            mesh.x_desc(self.x)
                .y_desc(self.y)
                .x_labels(6)
                .y_labels(7)
                .label_style(("sans-serif", 15))
                .max_light_lines(0)
                .bold_line_style(RGBColor(228, 228, 228));
            mesh.x_label_formatter(&self.x_label).y_label_formatter(&plain).draw().ok()?;
            for curve in &self.curves {
                let points = curve.points.iter().map(|&(x, y)| (x, y.max(floor)));
                chart
                    .draw_series(
                        LineSeries::new(points, COLOURS[curve.colour]).point_size(if curve.points.len() < 30 {
                            2
                        } else {
                            0
                        }),
                    )
                    .ok()?;
            }
            area.present().ok()?;
        }
        Some(svg.replace(r#" xmlns="http://www.w3.org/2000/svg""#, ""))
    }
}
