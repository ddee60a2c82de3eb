//! Distributions of flow sizes.

use std::path::Path;

use anyhow::{Result, ensure};
use rcp_daemon::source::{self, Source};

use super::layout::Columns;

const MAX_BYTES: f64 = (1_u64 << 50) as f64;
/// How far a file's own mean may be from that of its lines, which are rounded.
const MEAN_TOLERANCE: f64 = 0.05;

#[derive(Clone, Debug, PartialEq)]
pub enum Sizes {
    Fixed(u64),
    Pareto {
        mean: u64,
        shape: f64,
    },
    /// Sizes, each with the share of flows that are no larger. Between two, sizes are spread evenly.
    Table(Vec<(f64, f64)>),
}

impl Sizes {
    /// The file's sizes count in a `unit` of so many bytes.
    pub fn read(path: &Path, unit: Option<u64>) -> Result<Self> {
        let text = source::read(path, "file of sizes")?;
        let source = Source { path: &path.to_string_lossy(), text: &text };
        let columns = Columns::of(&source, unit.is_some())?;
        let unit = unit.unwrap_or(1) as f64;
        let points = Self::points(&Source { text: &columns.text, ..source }, unit)?;
        let Some((mean, at)) = columns.mean else { return Ok(Self::Table(points)) };

        // Homa draws only the sizes that are listed. The mean tells whether this file is meant so.
        let steps = points.array_windows().flat_map(|[low, high]| [(high.0, low.1), *high]);
        let [listed, spread] = [steps.collect(), points].map(Self::Table);
        let error = |sizes: &Self| (sizes.mean() / (mean * unit) - 1.0).abs();
        let nearer = if error(&listed) <= error(&spread) { listed } else { spread };
        if error(&nearer) <= MEAN_TOLERANCE {
            return Ok(nearer);
        }
        let found = nearer.mean() / unit;
        let message = format!(
            "this mean is not that of the lines below, {found:.1}: mend it, or remove its line"
        );
        Err(source.error(at..at, message))
    }

    /// Shares are in percent, or fractions if the last is 1.
    fn points(source: &Source<'_>, unit: f64) -> Result<Vec<(f64, f64)>> {
        let mut last = (0.0, 0.0);
        let example =
            "a size in bytes and the percentage of flows that are no larger, such as `10000 15`";
        let points = source.pairs(example, |size, share| {
            let size = size * unit;
            ensure!(size <= MAX_BYTES, "a size is at most {MAX_BYTES} bytes");
            ensure!(share <= 100.0, "{share} is more than 100%: the size comes first, and then the percentage");
            ensure!(
                size >= last.0 && share >= last.1,
                "sizes and percentages both grow from line to line: sort the lines, and add the percentages up"
            );
            last = (size, share);
            Ok(last)
        })?;
        let (largest, whole) = last;
        let end = source.text.trim_end().len();
        if whole != 100.0 && whole != 1.0 {
            return Err(source
                .error(end..end, format_args!("the last percentage is {whole}: it must be 100")));
        } else if largest < 1.0 {
            return Err(source.error(end..end, "every size is 0: give sizes in bytes"));
        }
        // The first line's share of flows has its very size.
        let first = (points[0].0, 0.0);
        Ok([first]
            .into_iter()
            .chain(points.iter().map(|&(size, share)| (size, share / whole)))
            .collect())
    }

    pub fn mean(&self) -> f64 {
        match self {
            Self::Fixed(mean) | Self::Pareto { mean, .. } => *mean as f64,
            Self::Table(points) => {
                let slices = points
                    .array_windows()
                    .map(|[low, high]| low.0.midpoint(high.0) * (high.1 - low.1));
                slices.sum::<f64>().max(1.0)
            }
        }
    }

    /// The size that a `share` of the flows lie below. It is at least a byte.
    pub fn quantile(&self, share: f64) -> u64 {
        let size = match self {
            Self::Fixed(size) => *size as f64,
            Self::Pareto { mean, shape } => {
                *mean as f64 * (shape - 1.0) / shape * (1.0 - share).powf(-1.0 / shape)
            }
            Self::Table(points) => {
                let above =
                    points.partition_point(|point| point.1 <= share).clamp(1, points.len() - 1);
                let (low, high) = (points[above - 1], points[above]);
                low.0 + (high.0 - low.0) * ((share - low.1) / (high.1 - low.1)).min(1.0)
            }
        };
        size.round().clamp(1.0, MAX_BYTES) as u64
    }
}
