//! One cause's fitted hazard, and its value for one unit.

use super::baseline::Baseline;
use crate::data::arrange::not_after;
use crate::data::points::Point;
use crate::error::{require, Result};
use crate::model::cox::design::{Codings, Design, TimeBins, MAX_BINS};
use crate::model::cox::stored::{StoredBaseline, StoredHazard};
use crate::numeric::linalg::are_finite;
use ndarray::{s, ArrayView1, ArrayView2};
use std::ops::Range;

pub struct Hazard<'a> {
    pub design: Design,
    pub time_bins: TimeBins,
    pub baseline: Baseline<'a>,
    pub coefficients: Vec<f64>,
    /// The offset of the units whose baseline this is.
    pub mean_offset: f64,
}

/// A point as the hazard sees it.
pub struct Unit {
    pub stratum: usize,
    pub columns: Vec<f64>,
    /// The hazard ratio in each bin.
    pub risks: [f64; MAX_BINS],
}

impl<'a> Hazard<'a> {
    pub fn load(stored: &'a StoredHazard) -> Result<Self> {
        let (design, time_bins) = (Design::load(stored)?, TimeBins::load(&stored.time_bins)?);
        let StoredBaseline { times, starts, jumps, efron_adjustment, joint_ties, .. } = &stored.baseline;
        let mut baseline = Baseline::new(times, starts.indices(), jumps, &time_bins)?;
        baseline.efron_adjustment = efron_adjustment.as_deref().unwrap_or_default();
        baseline.joint_ties = *joint_ties;
        let coefficients = stored.coefficients.to_vec();
        require(coefficients.len() == design.width(), "each column has a coefficient")?;
        require(coefficients.iter().all(|value| value.is_finite()), "the coefficients are finite")?;
        Ok(Self { design, time_bins, baseline, coefficients, mean_offset: stored.mean_offset })
    }

    /// A point's `design` has its flexible covariates, its ordinary columns, its groups, its offset and its stratum.
    /// Groups and strata count from 1.
    pub fn point_width(&self) -> usize {
        self.first_group() + self.design.codings.random.len() + 2
    }

    fn first_group(&self) -> usize {
        self.design.codings.flexible.len() + self.design.codings.centres.len()
    }

    /// Whether it can score all these rows of a points' `design`.
    pub fn admits(&self, design: ArrayView2<f64>) -> bool {
        let Codings { flexible, random, .. } = &self.design.codings;
        let counts =
            random.iter().map(|own| own.levels).enumerate().map(|(term, levels)| (self.first_group() + term, levels));
        let mut counts = counts.chain([(design.ncols() - 1, self.baseline.strata())]);
        flexible.iter().zip(design.columns()).all(|(coding, values)| values.iter().all(|&value| coding.admits(value)))
            && are_finite(design.slice(s![.., flexible.len()..]))
            && counts.all(|(column, count)| design.column(column).iter().all(|own| (1.0..=count as f64).contains(own)))
    }

    pub fn unit(&self, point: Point) -> Unit {
        let mut columns = self.design.columns_at(|column| point.design[column]);
        let bare = self.bare_unit(point.design, &mut columns);
        Unit { columns, ..bare }
    }

    /// The units of some rows of a points' `design`, without their columns.
    pub fn bare_units(&self, design: ArrayView2<f64>) -> Vec<Unit> {
        let (mut cells, width) =
            (self.design.rows_at(design.nrows(), |column, row| design[[row, column]]), self.design.width());
        (0..design.nrows()).map(|row| self.bare_unit(design.row(row), &mut cells[row * width..][..width])).collect()
    }

    /// The `columns` get their groups here.
    #[inline(always)]
    fn bare_unit(&self, values: ArrayView1<f64>, columns: &mut [f64]) -> Unit {
        self.design.write_groups(|term| values[self.first_group() + term], columns);
        let mut predictors = self.design.predictors(columns, &self.coefficients);
        predictors[0] += values[values.len() - 2] - self.mean_offset;
        let mut risks = [0.0; MAX_BINS];
        (0..self.time_bins.count()).for_each(|bin| risks[bin] = self.time_bins.log_risk(&predictors, bin).exp());
        Unit { stratum: values[values.len() - 1] as usize - 1, columns: Vec::new(), risks }
    }

    /// A unit's cumulative hazard over these event times.
    #[inline]
    pub fn over(&self, unit: &Unit, events: &Range<usize>) -> f64 {
        self.baseline.hazard(unit.stratum, &unit.risks, events)
    }

    /// H(exit) − H(entry). Under Efron's rule, a unit that `fails` among others meets only a part of their jump.
    pub fn expected_events(&self, unit: &Unit, entry: Option<f64>, exit: f64, fails: bool) -> f64 {
        let (baseline, all) = (&self.baseline, self.baseline.events(unit.stratum, 0.0));
        let events = entry.map_or(all.start, |entry| baseline.end_at(&all, entry))..baseline.end_at(&all, exit);
        let adjustment =
            |last: usize| Some(baseline.efron_adjustment.get(last)? * unit.risks[baseline.segments.bin(last)]);
        let tie = events.clone().last().filter(|&last| fails && not_after(exit, baseline.times[last]));
        self.over(unit, &events) - tie.and_then(adjustment).unwrap_or(0.0)
    }
}
