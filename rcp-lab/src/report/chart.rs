//! Line charts over time, as inline SVG.

use anyhow::Result;
use maud::{Markup, PreEscaped, html};
use plotters::prelude::*;

const SIZE: (u32, u32) = (920, 280);
/// Told apart with any common colour blindness (Okabe and Ito).
const COLOURS: [RGBColor; 8] = [
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x56, 0xb4, 0xe9),
    RGBColor(0x33, 0x33, 0x33),
    RGBColor(0x99, 0x99, 0x33),
];

/// Seconds, and a value.
pub type Points = Vec<(f64, f64)>;

/// One measured quantity, and what it should be.
pub struct Line<'a> {
    pub name: &'a str,
    pub measured: Points,
    /// Drawn dashed, piece by piece.
    pub predicted: Vec<[(f64, f64); 2]>,
}

/// Lines on one pair of axes.
pub struct Chart<'a> {
    pub title: &'static str,
    pub caption: &'static str,
    pub unit: &'static str,
    pub seconds: f64,
    /// The top of the axis. Values above it are drawn there.
    pub top: f64,
    pub lines: Vec<Line<'a>>,
}

impl Chart<'_> {
    /// The chart with its legend. Names appear only in the legend, where they are escaped.
    pub fn render(&self) -> Result<Markup> {
        let svg = self.svg()?;
        Ok(html! {
            figure {
                h2 { (self.title) }
                figcaption { (self.caption) }
                (PreEscaped(svg))
                ul.legend {
                    @for (line, RGBColor(r, g, b)) in self.lines.iter().zip(COLOURS.iter().cycle()) {
                        li { span style={ "background:rgb(" (r) "," (g) "," (b) ")" } {} (line.name) }
                    }
                }
            }
        })
    }

    fn svg(&self) -> Result<String> {
        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin(12)
            .x_label_area_size(36)
            .y_label_area_size(56)
            .build_cartesian_2d(0.0..self.seconds, 0.0..self.top)?;
        let plain = |value: &f64| ((value * 1e3).round() / 1e3).to_string();
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(0xe4, 0xe4, 0xe4))
            .axis_style(RGBColor(0x88, 0x88, 0x88))
            .label_style(("sans-serif", 15))
            .x_label_formatter(&plain)
            .y_label_formatter(&plain)
            .y_labels(7)
            .x_desc("seconds")
            .y_desc(self.unit)
            .draw()?;
        for (line, colour) in self.lines.iter().zip(COLOURS.iter().cycle()) {
            let points = line.measured.iter().map(|&(time, value)| (time, value.min(self.top)));
            chart.draw_series(LineSeries::new(points, colour.mix(0.85).stroke_width(2)))?;
            for &piece in &line.predicted {
                chart.draw_series(DashedLineSeries::new(piece, 6, 6, colour.stroke_width(1)))?;
            }
        }
        area.present()?;
        drop((chart, area));
        Ok(svg)
    }
}
