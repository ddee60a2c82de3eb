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
pub struct Line {
    pub name: String,
    pub measured: Points,
    /// Drawn dashed, piece by piece.
    pub predicted: Vec<[(f64, f64); 2]>,
}

impl Line {
    /// A line that nothing predicts. One without a name is left out of the legend.
    pub fn measured(name: String, measured: Points) -> Self {
        Self { name, measured, predicted: Vec::new() }
    }
}

/// The vertical axis. Values past its ends are drawn there.
#[derive(Clone, Copy)]
pub enum Axis {
    /// From 0 to this.
    Linear(f64),
    /// Between these powers of ten.
    Decades(f64, f64),
}

impl Axis {
    /// The decades that hold these lines.
    pub fn decades_of(lines: &[Line]) -> Self {
        let logs = || {
            lines
                .iter()
                .flat_map(|line| &line.measured)
                .map(|point| point.1.log10())
                .filter(|log| log.is_finite())
        };
        let low = logs().reduce(f64::min).unwrap_or_default().floor();
        Self::Decades(low, logs().fold(low + 1.0, f64::max).ceil())
    }

    fn range(self) -> std::ops::Range<f64> {
        match self {
            Self::Linear(top) => 0.0..top.max(1e-3) * 1.05,
            Self::Decades(low, high) => low..high,
        }
    }

    fn position(self, value: f64) -> f64 {
        let position = if matches!(self, Self::Linear(_)) { value } else { value.log10() };
        position.clamp(self.range().start, self.range().end)
    }

    fn label(self, position: f64) -> String {
        let value = if matches!(self, Self::Linear(_)) { position } else { 10_f64.powf(position) };
        ((value * 1e3).round() / 1e3).to_string()
    }

    fn labels(self) -> usize {
        match self {
            Self::Linear(_) => 7,
            Self::Decades(low, high) => (high - low) as usize + 1,
        }
    }
}

/// Lines on one pair of axes.
pub struct Chart {
    pub title: String,
    pub caption: &'static str,
    pub unit: &'static str,
    pub seconds: f64,
    pub axis: Axis,
    pub lines: Vec<Line>,
}

impl Chart {
    /// The chart with its legend. Names appear only in the legend, where they are escaped.
    pub fn render(&self) -> Result<Markup> {
        let svg = self.svg()?;
        Ok(html! {
            figure {
                h2 { (self.title) }
                figcaption { (self.caption) }
                (PreEscaped(svg))
                ul.legend {
                    @for (line, RGBColor(r, g, b)) in self.lines.iter().zip(COLOURS.iter().cycle()).filter(|(line, _)| !line.name.is_empty()) {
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
            .build_cartesian_2d(0.0..self.seconds, self.axis.range())?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(0xe4, 0xe4, 0xe4))
            .axis_style(RGBColor(0x88, 0x88, 0x88))
            .label_style(("sans-serif", 15))
            .x_label_formatter(&|&time| Axis::Linear(self.seconds).label(time))
            .y_label_formatter(&|&position| self.axis.label(position))
            .y_labels(self.axis.labels())
            .x_desc("seconds")
            .y_desc(self.unit)
            .draw()?;
        for (line, colour) in self.lines.iter().zip(COLOURS.iter().cycle()) {
            let place = |(time, value)| (time, self.axis.position(value));
            let points = line.measured.iter().copied().map(place);
            chart.draw_series(LineSeries::new(points, colour.mix(0.85).stroke_width(2)))?;
            for &piece in &line.predicted {
                chart.draw_series(DashedLineSeries::new(
                    piece.map(place),
                    6,
                    6,
                    colour.stroke_width(1),
                ))?;
            }
        }
        area.present()?;
        drop((chart, area));
        Ok(svg)
    }
}
