//! From rows to the fields of a fit: a hazard for each cause, with the covariance of its coefficients.

mod bends;
mod random_intercepts;
pub mod recalibration;
mod screening;
mod stages;
mod standing_out;
mod units;

use stages::Covariates;
pub use stages::{Fitted, Fitter, IsWritten, LONGEST_STEP};

use crate::arrays::Flags;
use crate::control::Control;
use crate::data::sample::Sample;
use crate::error::{require, Result};
use crate::model::cox::design::{Coding, Scale};
use crate::model::cox::likelihood::{
    cluster_scores, learn_codings, Columns, EventTimes, Pooled, Regression, RiskSetMeans, Rows, State,
};
use crate::model::cox::prior::doubt::Loosened;
use crate::model::cox::prior::posterior_covariance;
use crate::model::cox::scoring::CovariateFollowUp;
use crate::model::cox::stored::{StoredFit, StoredFollowUp, StoredHazard};
use crate::numeric::linalg::{product, side_by_side};
use crate::numeric::newton::{Expansion, Maximum};
use ndarray::{s, Array1, Array2};
use std::f64::consts::PI;

/// The passes over the rows that the progress bar expects of a plain fit, and of a flexible one.
const PASSES: [usize; 2] = [6, 14];

/// Above this, the risk sets' means are those from before it.
const SLIGHT_ATTENUATION: f64 = 0.995;

/// What a model is fitted to.
pub struct Data<'a> {
    pub sample: Sample<'a>,
    pub is_interval: bool,
    pub columns: Columns<'a>,
    /// For each flexible covariate, its number of levels, or 0 for a number.
    pub levels: &'a [f64],
    /// Whether the flexible covariates enter through their components. Only those that stand out then have blocks, and
    /// those that are `singled` out, from 0.
    pub is_wide: bool,
    pub singled: Vec<usize>,
}

impl Data<'_> {
    /// Hands the fitter of each of `causes` to `run`, which is to make about so many `passes` over the rows, and gives
    /// a result and each cluster's influence (dfbeta). The influences' cross products come back beside the results.
    pub(super) fn by_cause<T: Send>(
        &self,
        causes: &[usize],
        scale: Scale,
        passes: usize,
        run: impl Fn(Fitter) -> Result<(T, Array2<f64>)> + Sync,
        control: &Control,
    ) -> Result<(Vec<T>, Array2<f64>)> {
        require(self.singled.iter().all(|&own| own < self.levels.len()), "the model has those covariates")?;
        let weights = units::unit_weights(&self.sample, &self.columns.flexible);
        let (codings, shapes) = learn_codings(&self.columns, self.levels, &weights, scale, self.is_wide, control)?;
        let whole = |own: usize| Coding::new(self.columns.flexible[own], &weights, self.levels[own] as usize, scale);
        let covariates = Covariates { codings, shapes, weights: &weights, whole: &whole, singled: &self.singled };
        let all = Rows::new(&self.sample, &self.columns, &covariates.codings, control)?;
        let plan = control.guess(causes.len() * passes);
        let fits = control.map_unplanned(causes.len(), |place| {
            let rows = all.of_cause(causes[place]);
            let pooled = self.is_interval.then(|| Pooled::new(&rows, control)).transpose()?;
            let event_times = pooled.as_ref().map_or_else(|| EventTimes::new(&rows), Pooled::event_times);
            run(Fitter::new(&rows, &event_times, pooled.as_ref(), &covariates, &plan, control))
        })?;
        let (results, dfbeta): (Vec<_>, Vec<_>) = fits.into_iter().unzip();
        let dfbeta = side_by_side(&dfbeta);
        Ok((results, product(dfbeta.t(), dfbeta.view())))
    }
}

/// Follow-up is judged by each of `covariates`, which come with whether they are factors.
pub fn fit(data: &Data, covariates: &[(&[f64], bool)], control: &Control) -> Result<StoredFit<'static>> {
    let causes = Vec::from_iter(0..data.sample.cause_count().max(1));
    let passes = PASSES[usize::from(!data.levels.is_empty())];
    let fit = || data.by_cause(&causes, Scale::COMPRESSED, passes, fit_hazard, control);
    let (fitted, follow_up) = rayon::join(fit, || follow_up(data, covariates, control));
    let (hazards, cross) = fitted?;
    Ok(StoredFit { hazards, follow_up: follow_up?, cross_covariance: cross.into() })
}

/// How long the rows were followed, by each of `covariates`.
pub fn follow_up(
    data: &Data,
    covariates: &[(&[f64], bool)],
    control: &Control,
) -> Result<Vec<StoredFollowUp<'static>>> {
    require(covariates.iter().all(|column| column.0.len() == data.sample.rows()), "columns have one length")?;
    control.map_unplanned(covariates.len(), |column| {
        Ok(CovariateFollowUp::store(&data.sample, data.is_interval, covariates[column].0, covariates[column].1))
    })
}

/// One cause's fields, and each cluster's influence on its ordinary coefficients.
///
/// With Λ the precisions of the bands' loosened prior and B = (I + Λ)⁻¹, the covariance is B·(I + W·Λ)·B. With clusters
/// it is B·(Σ U·Uᵀ + D·W·Λ)·B, for the clusters' scores U and the design effects D. To both comes the prior's `excess`.
fn fit_hazard(mut fitter: Fitter) -> Result<(StoredHazard<'static>, Array2<f64>)> {
    let Fitted { regression, maximum, aliased, mut means, .. } = fitter.run()?;
    let (Fitter { prior, control, events, .. }, design) = (fitter, &regression.design);
    let Expansion { score, information, .. } = &maximum.expansion;
    let (posterior, effective_df) = posterior_covariance(&prior.penalty, information);
    let infinite = Flags(infinite(&maximum, &posterior, &aliased, regression.event_times));
    let mut covariance = prior.excess(design, &maximum.coefficients, &posterior);
    let Loosened { penalty, doubts } = prior.loosened(design);
    let is_loosened = penalty.precisions != prior.penalty.precisions;
    let bread = if is_loosened { posterior_covariance(&penalty, information).0 } else { posterior };
    let mut coefficients = maximum.coefficients.clone();
    let unshrunk = design.unshrunk_width() - aliased.iter().filter(|&&aliased| aliased).count();
    let factor = attenuation(effective_df - unshrunk as f64, events);
    coefficients.slice_mut(s![design.unshrunk_width()..]).mapv_inplace(|own| factor * own);
    let band_shift = is_loosened.then(|| {
        let step = bread.dot(&(score + &penalty.shifts - &penalty.precisions * &maximum.coefficients));
        (step + &maximum.coefficients - &coefficients).to_vec().into()
    });
    let state = regression.state(&coefficients.to_vec(), control)?;
    if design.is_penalised() && factor < SLIGHT_ATTENUATION {
        means = regression.expand(&state, control)?.1;
    }
    let (clusters, mut ordinary_dfbeta) = (&regression.rows.sample.labels.clusters, Array2::zeros((0, aliased.len())));
    let by_prior = if let Some(labels) = clusters {
        let dfbeta = product(cluster_scores(&regression, &state, &means, labels, control)?.view(), bread.view());
        covariance += &product(dfbeta.t(), dfbeta.view());
        ordinary_dfbeta = dfbeta.slice(s![.., ..aliased.len()]).to_owned();
        doubts * prior.column_effects(design)
    } else {
        covariance += &bread;
        doubts - &penalty.precisions
    };
    if by_prior.iter().any(|&own| own != 0.0) {
        covariance += &product((&bread * &by_prior).view(), bread.view());
    }
    let hazard = StoredHazard {
        blocks: design.blocks.iter().zip(&prior.bayes_factors).map(|(block, &factors)| block.store(factors)).collect(),
        effective_df: effective_df - design.df_of_random_law(&bread),
        converged: maximum.converged && state.converged,
        infinite,
        band_shift,
        bread: clusters.is_some().then(|| bread.into()),
        aliased: Flags(aliased),
        ..store_hazard(&regression, &coefficients, covariance, (state, means), control)?
    };
    Ok((hazard, ordinary_dfbeta))
}

/// What the shrunk coefficients are multiplied by, so that a curve is near its mean over the posterior.
///
/// The log of a cumulative hazard at failure has the variance π²/6. A further variance s² in a unit's log hazard
/// flattens all effects by 1/√(1 + 6·s²/π²). The posterior's is about the degrees of freedom over the events that they
/// leave. Half of that is taken, as much of it is that of units whose risk is near 0 or 1.
fn attenuation(degrees_of_freedom: f64, events: f64) -> f64 {
    let variance = degrees_of_freedom.max(0.0) / (events - degrees_of_freedom).max(events / 4.0) / 2.0;
    (1.0 + variance * 6.0 / PI.powi(2)).sqrt().recip()
}

/// What scoring and its errors need. The fields that judge a fit are left empty.
pub fn store_hazard(
    regression: &Regression,
    coefficients: &Array1<f64>,
    covariance: Array2<f64>,
    (state, means): (State, RiskSetMeans),
    control: &Control,
) -> Result<StoredHazard<'static>> {
    let design = &regression.design;
    Ok(StoredHazard {
        codings: design.codings.flexible.iter().map(Coding::store).collect(),
        components: design.codings.components.as_ref().map(|components| components.store()),
        random_intercepts: design.codings.random.clone(),
        centres: design.codings.centres.clone().into(),
        scales: design.codings.scales.clone().into(),
        index: design.index.clone().into(),
        blocks: design.blocks.iter().map(|block| block.store([f64::NAN; 2])).collect(),
        time_bins: regression.time_bins.store(),
        mean_offset: regression.rows.mean_offset,
        log_likelihood: state.log_likelihood,
        effective_df: f64::NAN,
        converged: state.converged,
        infinite: Flags(Vec::new()),
        bread: None,
        band_shift: None,
        baseline: regression.likelihood.baseline(regression, state, means, control)?,
        aliased: Flags(Vec::new()),
        coefficients: coefficients.to_vec().into(),
        covariance: covariance.into(),
    })
}

/// Where the likelihood has no maximum, steps stay long and variances grow without end.
fn infinite(maximum: &Maximum, inverse: &Array2<f64>, aliased: &[bool], event_times: &EventTimes) -> Vec<bool> {
    let weight = event_times.weights.iter().sum::<f64>() / event_times.copies.iter().sum::<f64>();
    let is_infinite = |column: usize| {
        let (variance, is_moving) = (inverse[[column, column]], maximum.last_step[column].abs() > 0.02);
        variance == 0.0 || (is_moving && maximum.coefficients[column].abs() > 1.0 && variance * weight > 100.0)
    };
    (0..aliased.len()).map(|column| !aliased[column] && is_infinite(column)).collect()
}
