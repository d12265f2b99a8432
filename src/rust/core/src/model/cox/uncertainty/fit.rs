//! A Cox model with its rows and the law of its parameters.

use super::influence::{row_scores, RowScores};
use super::posterior::HazardPosterior;
use super::sandwich::Sandwich;
use crate::control::Control;
use crate::curve::errors::Errors;
use crate::data::points::{Point, Points};
use crate::data::sample::Sample;
use crate::error::{Error, Result};
use crate::model::cox::likelihood::{Columns, Rows};
use crate::model::cox::scoring::{CovariateFollowUp, CoxModel, RiskTables};
use crate::model::cox::stored::{StoredFollowUp, StoredHazard};
use crate::model::{DeltaMethod, Estimate, Model, Posterior};
use crate::numeric::random::generator;
use ndarray::Array2;
use std::sync::OnceLock;

pub struct CoxFit<'a> {
    pub model: CoxModel<'a>,
    pub(super) posteriors: Vec<HazardPosterior<'a>>,
    /// With clusters, the rows, from which the sandwich is made when it is first needed.
    clustered: Option<(Sample<'a>, Columns<'a>)>,
    sandwich: OnceLock<Sandwich>,
}

impl<'a> CoxFit<'a> {
    /// Only clustered rows need their `columns`. For intervals, `sample` and `strata` are those of the `ExpectedRows`.
    pub fn load(
        hazards: &'a [StoredHazard],
        follow_up: &'a [StoredFollowUp],
        sample: Sample<'a>,
        strata: &'a [f64],
        columns: Option<Columns<'a>>,
    ) -> Result<Self> {
        let model = CoxModel::load(hazards)?;
        let posteriors =
            model.hazards.iter().zip(hazards).map(|(own, stored)| HazardPosterior::load(own.clone(), stored));
        let posteriors: Vec<_> = posteriors.collect::<Result<_>>()?;
        let clustered = match sample.labels.clusters {
            Some(_) => Some((sample.clone(), columns.ok_or(Error::Invalid("clustered rows have their columns"))?)),
            None => None,
        };
        let by_covariate = follow_up.iter().map(CovariateFollowUp::load).collect::<Result<_>>()?;
        let (count, is_interval) = (model.hazards[0].baseline.strata(), posteriors[0].joint_loadings.is_some());
        let model = model.with_tables(RiskTables::new(sample, strata, count, by_covariate, is_interval))?;
        Ok(Self { model, posteriors, clustered, sandwich: OnceLock::new() })
    }

    pub(super) fn sandwich(&self, control: &Control) -> Result<Option<&Sandwich>> {
        if let Some((sample, columns)) = self.clustered.as_ref().filter(|_| self.sandwich.get().is_none()) {
            // Not under a lock: while a thread waits within the work, it may take up a task that needs the sandwich
            // too.
            let rows = Rows::new(sample, columns, &self.model.hazards[0].design.codings, control);
            let made = rows.and_then(|rows| Sandwich::new(&rows, &self.posteriors, control));
            drop(self.sandwich.set(made.map_err(Error::of_stored_fit)?));
        }
        Ok(self.sandwich.get())
    }

    /// Those of the first cause, for rows that are each a cluster.
    pub fn row_scores(&self, is_schoenfeld: bool, control: &Control) -> Result<RowScores> {
        let (sample, columns) = self.clustered.as_ref().ok_or(Error::Invalid("the rows have clusters"))?;
        let posterior = &self.posteriors[0];
        let rows = Rows::new(sample, columns, &posterior.hazard.design.codings, control)?;
        row_scores(&rows, posterior, is_schoenfeld, control)
    }

    /// The first cause's log hazard over the baseline at each point, on average over time and without its offset.
    pub fn linear_predictors(&self, points: Points, control: &Control) -> Result<Vec<f64>> {
        self.model.check(points)?;
        let hazard = &self.model.hazards[0];
        let average =
            |index| hazard.design.predictors(&hazard.unit(points.get(index)).columns, &hazard.coefficients)[0];
        (0..points.count()).map(|index| control.check_at(index).map(|()| average(index))).collect()
    }

    /// The first cause's log hazard ratio of each point to the one that `references` has for it.
    pub fn contrasts(&self, points: Points, references: &[usize], control: &Control) -> Result<Contrasts> {
        self.model.check(points)?;
        let posterior = &self.posteriors[0];
        let units = control.map(points.count(), |index| Ok(posterior.hazard.unit(points.get(index))))?;
        let contrast = |index: usize| Ok(posterior.contrast(&units[index], &units[references[index]]));
        let rows = control.map_unplanned(references.len(), contrast)?;
        let shape = (rows.len(), posterior.hazard.time_bins.count() + 1);
        let table = |place: usize| Array2::from_shape_fn(shape, |(point, bin)| rows[point][bin][place]);
        Ok(Contrasts { estimates: table(0), errors: table(1), shifts: table(2) })
    }
}

/// Log hazard ratios with a row for each point: on average over time, and then in each of the model's bins of time.
pub struct Contrasts {
    pub estimates: Array2<f64>,
    pub errors: Array2<f64>,
    /// From each estimate to the middle of its band.
    pub shifts: Array2<f64>,
}

impl DeltaMethod for CoxFit<'_> {
    fn errors(&self, point: Point, estimate: &Estimate, control: &Control) -> Result<Errors> {
        let (hazards, units, steps) = (&self.model.hazards, self.model.units(point), &estimate.table.steps);
        let times = || steps.iter().map(|step| step.time);
        let cuts =
            hazards.iter().map(|hazard| hazard.baseline.cut(units[0].stratum, estimate.start, times()).collect());
        let pieces: Vec<Vec<_>> = cuts.collect();
        let of_cause = |cause: usize| self.posteriors[cause].errors(&units[cause], &pieces[cause], control);
        let causes = (0..units.len()).map(of_cause).collect::<Result<Vec<_>>>()?;
        let total = |step: usize| causes.iter().map(|jumps| jumps.variances[step]).sum();
        Ok(Errors {
            variance_of_total: (0..steps.len()).map(total).collect(),
            causes,
            sensitivity: vec![1.0; steps.len()],
            is_exponential: true,
            clusters: self.sandwich(control)?.map(|sandwich| match estimate.is_sparse {
                true => sandwich.merged_clusters(&hazards[0], &units[0], &pieces[0]),
                false => sandwich.clusters(hazards, &units, &pieces),
            }),
        })
    }
}

impl Posterior for CoxFit<'_> {
    fn draw(&self, seed: u64, control: &Control) -> Result<Box<dyn Model + '_>> {
        let random = &mut generator(seed);
        let hazards = match self.sandwich(control)? {
            Some(sandwich) => sandwich.draw(&self.posteriors, random),
            None => self.posteriors.iter().map(|posterior| posterior.draw(random)).collect(),
        };
        Ok(Box::new(self.model.with_hazards(hazards.into_iter())))
    }

    fn error_count(&self) -> usize {
        self.posteriors.iter().map(HazardPosterior::error_count).sum()
    }

    fn perturbed(&self, mut number: usize, size: f64) -> Box<dyn Model + '_> {
        Box::new(self.model.with_hazards(self.posteriors.iter().map(|posterior| {
            // Once the number has wrapped round, it is beyond the errors of all later causes.
            let next = number.wrapping_sub(posterior.error_count());
            posterior.perturbed(std::mem::replace(&mut number, next), size)
        })))
    }
}
