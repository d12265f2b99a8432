//! The smooth baselines of a fitted model, and how each point's hazard stands to them.

use super::broken_line::{BrokenLine, LogIntensity, SmoothLife};
use super::rows::{spells, Reach};
use super::strata::{Lines, Strata};
use crate::control::Control;
use crate::curve::life::Life;
use crate::curve::risk_table::Scope;
use crate::curve::support::Support;
use crate::data::points::Points;
use crate::data::sample::Sample;
use crate::error::{require, Result};
use crate::model::{map_groups, Estimate, Model};
use ndarray::{concatenate, s, Array2, Array3, Axis};
use std::sync::Arc;

/// A regression's ratios are read at so many times.
const RATIO_KNOTS: usize = 6;
/// A kernel's are read in up to so many bins, each with at least so many failures.
const LOCAL_BINS: (f64, f64) = (4.0, 40.0);
/// A kernel's ratio is drawn to 1 by so many failures.
const PRIOR_FAILURES: f64 = 0.5;
const MAX_CELLS: usize = 50;
const MAX_REFERENCES: usize = 400;

pub struct Smoothing {
    pub(super) causes: Vec<Strata>,
    pub(super) reach: Reach,
    /// The log times at which ratios are read; and for a kernel, the last time of each one's bin.
    knots: Arc<[f64]>,
    local_ends: Option<Vec<f64>>,
    /// The times are intervals, or rounded: a step of a curve is then the fall over a period.
    is_coarse: bool,
    /// The covariates and the design of rows that failed. A baseline is that of their mean, whose level is then all but
    /// independent of the errors of a regression.
    references: [Array2<f64>; 2],
    reference_time_ratio: f64,
    /// A row of each cell, for a kernel that keeps a few groups wholly apart. They are its strata.
    cells: Option<[Array2<f64>; 2]>,
}

fn chosen_rows(rows: Points, chosen: &[usize]) -> [Array2<f64>; 2] {
    [rows.covariates, rows.design].map(|columns| columns.select(Axis(0), chosen))
}

fn as_points(columns: &[Array2<f64>; 2]) -> Points<'_, '_> {
    Points { covariates: columns[0].view(), design: columns[1].view(), row_designs: &[] }
}

/// Whether the curve of each of the `groups` of `rows` rests on its own rows alone.
fn are_apart(
    model: &dyn Model,
    sample: &Sample,
    rows: Points,
    groups: &[Vec<usize>],
    control: &Control,
) -> Result<bool> {
    let is_apart = |group: usize| {
        let found = model.estimate(rows.get(groups[group][0]), Scope { is_bare: true, ..Scope::default() }, control)?;
        let own: f64 = groups[group].iter().map(|&row| sample.frequency[row]).sum();
        Ok((found.table.support.effective_size / own - 1.0).abs() < 1e-6)
    };
    Ok(groups.len() <= MAX_CELLS && control.map_unplanned(groups.len(), is_apart)?.into_iter().all(|own| own))
}

/// The fall of the log survival between two times, over the sum of the steps' hazards there, which is less. Half a unit
/// always survives.
fn continuity_factor(estimate: &Estimate, from: f64, to: f64) -> f64 {
    let (first, last, least) =
        (estimate.curve.at(from), estimate.curve.at(to), 0.5 / estimate.table.support.effective_size);
    let fall = (first.survival.max(least) / last.survival.max(least)).ln();
    (fall / (last.cumulative_hazard - first.cumulative_hazard).max(f64::MIN_POSITIVE)).max(1.0)
}

fn log_time_ratios(model: &dyn Model, points: Points) -> Vec<f64> {
    (0..points.count()).map(|index| model.time_ratio(points.get(index)).ln()).collect()
}

impl Smoothing {
    /// `rows` has a point for each row of the `sample`, which must have a failure.
    pub fn new(model: &dyn Model, sample: &Sample, is_interval: bool, rows: Points, control: &Control) -> Result<Self> {
        model.check(rows)?;
        let failed = Vec::from_iter((0..sample.rows()).filter(|&row| sample.status[row] > 0.0));
        require(rows.count() == sample.rows() && !failed.is_empty(), "each row has a point, and one has failed")?;
        let shifts = log_time_ratios(model, rows);
        let (all, is_coarse) = (spells(sample, is_interval, &shifts, None), is_interval || sample.rounding() > 0.0);
        let reach = Reach::new(&all);
        let groups = if model.relative_hazards().is_none() { model.alike(rows, 0.0) } else { Vec::new() };
        let has_cells = groups.len() > 1 && are_apart(model, sample, rows, &groups, control)?;
        let is_local = groups.len() > 1 && !has_cells;
        let count = if is_local {
            (reach.failures.total / LOCAL_BINS.1).clamp(1.0, LOCAL_BINS.0) as usize
        } else {
            RATIO_KNOTS
        };
        let quantile = |bins: f64| reach.failures.quantile(bins / count as f64);
        let mut knots = Vec::from_iter((0..count).map(|bin| quantile(bin as f64 + 0.5)));
        knots.dedup_by(|later, earlier| *later - *earlier < 1e-6);
        // A coarse curve is right only where a period ends.
        let seen_by = |time: f64| all.iter().filter_map(|own| own.failed).filter(|&end| end >= time).reduce(f64::min);
        let end = |pair: &[f64]| {
            let middle = pair[0].midpoint(pair[1]);
            seen_by(middle).filter(|_| is_coarse).unwrap_or(middle).exp().min(reach.thin_from)
        };
        let local_ends = is_local.then(|| knots.windows(2).map(end).chain([reach.thin_from]).collect());
        drop(all);
        let chosen = Vec::from_iter(failed.iter().copied().step_by(failed.len().div_ceil(MAX_REFERENCES)));
        let mut smoothing = Self {
            causes: Vec::new(),
            reach,
            knots: knots.into(),
            local_ends,
            is_coarse,
            references: chosen_rows(rows, &chosen),
            cells: has_cells.then(|| chosen_rows(rows, &Vec::from_iter(groups.iter().map(|group| group[0])))),
            reference_time_ratio: chosen.iter().map(|&row| shifts[row]).sum::<f64>() / chosen.len() as f64,
        };
        let ratios = smoothing.log_ratios(model, rows, control)?;
        let strata = Vec::from_iter(smoothing.strata(model, rows).into_iter().map(|own| own.unwrap_or(0)));
        for cause in 0..sample.cause_count().max(1) {
            let mut spells = spells(sample, is_interval, &shifts, Some(cause));
            for (row, spell) in spells.iter_mut().enumerate() {
                spell.ratio = smoothing.ratio(ratios.as_ref(), cause, row);
            }
            require(spells.iter().any(|spell| spell.failed.is_some()), "each cause has a failure")?;
            smoothing.causes.push(Strata::new(spells, &strata, sample.labels.clusters.as_deref(), control)?);
        }
        Ok(smoothing)
    }

    /// Each point's stratum from 0, or none if it is in no cell.
    fn strata(&self, model: &dyn Model, points: Points) -> Vec<Option<usize>> {
        let Some(cells) = &self.cells else {
            let stratum = |point| Some(model.relative_hazards().map_or(0, |ratios| ratios.stratum(points.get(point))));
            return (0..points.count()).map(stratum).collect();
        };
        let joined =
            [concatenate![Axis(0), cells[0], points.covariates], concatenate![Axis(0), cells[1], points.design]];
        let (count, mut strata) = (cells[0].nrows(), vec![None; joined[0].nrows()]);
        for group in model.alike(as_points(&joined), 0.0) {
            let cell = group.iter().copied().find(|&member| member < count);
            group.into_iter().for_each(|member| strata[member] = cell);
        }
        strata.split_off(count)
    }

    /// By cause, knot and point, a regression's log hazard ratios to the references.
    fn log_ratios(&self, model: &dyn Model, points: Points, control: &Control) -> Result<Option<Array3<f64>>> {
        let Some(ratios) = model.relative_hazards() else { return Ok(None) };
        let times = Vec::from_iter(self.knots.iter().map(|knot| knot.exp()));
        let references = ratios.at(as_points(&self.references), &times, control)?.ln();
        let centres = references.sum_axis(Axis(2)).insert_axis(Axis(2)) / self.references[0].nrows() as f64;
        Ok(Some(ratios.at(points, &times, control)?.ln() - centres))
    }

    fn ratio(&self, ratios: Option<&Array3<f64>>, cause: usize, point: usize) -> Option<BrokenLine> {
        ratios.map(|own| BrokenLine::of_ratio(&self.knots, own.slice(s![cause, .., point]).to_vec(), None))
    }

    /// A kernel's hazard over that of `lines` in each bin, as far as the point's data go, and its support.
    fn local_ratios(&self, estimate: &Estimate, lines: &[Lines], ends: &[f64]) -> (Vec<BrokenLine>, Support) {
        let (support, knots) =
            (estimate.table.support, if estimate.causes.is_empty() { Vec::new() } else { estimate.knots() });
        let of_cause = |(cause, lines): (usize, &Lines)| {
            let own = (cause < estimate.causes.len()).then(|| estimate.incidence(&knots).curve(cause));
            let (curve, baseline) = (own.as_ref().unwrap_or(&estimate.curve), lines.of(0, None));
            let (mut from, mut before, mut values, mut weights) = (support.from, 0.0, Vec::new(), Vec::new());
            for end in ends.iter().map(|end| end.min(support.until).max(support.from)) {
                let (reached, size) =
                    (curve.at(end), support.effective_size * estimate.curve.at(from).survival.max(0.1));
                let factor = if self.is_coarse { continuity_factor(estimate, from, end) } else { 1.0 };
                let seen = size * factor * (reached.cumulative_hazard.min(700.0) - before).max(0.0) + PRIOR_FAILURES;
                values.push((seen / (size * baseline.between(from.ln(), end.ln()) + PRIOR_FAILURES)).ln());
                weights.push(seen - PRIOR_FAILURES);
                (from, before) = (end, reached.cumulative_hazard.min(700.0));
            }
            BrokenLine::of_ratio(&self.knots, values, Some(&weights))
        };
        (lines.iter().enumerate().map(of_cause).collect(), support)
    }

    /// The lives at `points`, by the fitted `model` or a replicate of it, on the baselines `lines`.
    pub(super) fn lives<'a>(
        &self,
        model: &dyn Model,
        lines: &'a [Lines],
        points: Points,
        control: &Control,
    ) -> Result<Vec<(Box<dyn Life + 'a>, Support)>> {
        let mut local = vec![None; points.count()];
        if let Some(ends) = &self.local_ends {
            let of_group = |members: &[usize], ready: Option<Estimate>| {
                let alone =
                    || model.estimate(points.get(members[0]), Scope { is_bare: true, ..Scope::default() }, control);
                let found = Arc::new(self.local_ratios(&ready.map_or_else(alone, Ok)?, lines, ends));
                Ok(members.iter().map(|&point| (point, found.clone())).collect())
            };
            let fast = model.fast_paths().filter(|_| model.cause_count() == 0);
            for (point, found) in
                map_groups(fast, points, &model.alike(points, 0.0), Some(&|_| ends.clone()), control, of_group)?
            {
                local[point] = Some(found);
            }
        }
        let (ratios, references) =
            (self.log_ratios(model, points, control)?, log_time_ratios(model, as_points(&self.references)));
        let drift = references.iter().sum::<f64>() / references.len() as f64 - self.reference_time_ratio;
        let strata = self.strata(model, points);
        let life = |(point, own): (usize, f64)| {
            let (local, pooled) =
                (local[point].as_ref(), strata[point].map_or(Support::default(), |_| self.reach.support));
            let of_cause = |(cause, lines): (usize, &'a Lines)| -> LogIntensity<'a> {
                let ratio = local.map(|own| own.0[cause].clone()).or_else(|| self.ratio(ratios.as_ref(), cause, point));
                lines.of(strata[point].unwrap_or(0), ratio)
            };
            // A kernel's ratios have taken up any drift of its replicate's time scale.
            let log_time_ratio = if local.is_some() { own } else { own - drift };
            let life = SmoothLife { causes: lines.iter().enumerate().map(of_cause).collect(), log_time_ratio };
            (Box::new(life) as Box<dyn Life>, local.map_or(pooled, |own| own.1).rescaled(own.exp()))
        };
        Ok(log_time_ratios(model, points).into_iter().enumerate().map(life).collect())
    }
}
