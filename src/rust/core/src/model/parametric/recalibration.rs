//! A fitted law on other rows: their own intercepts of the location, the shape and the cure, and the location's slopes
//! times one factor b. The other slopes are held, and keep their errors as far as the new estimates do not undo them.

use super::fitting::{ascend, SINGULAR};
use super::law::LOCATION;
use super::likelihood::Likelihood;
use super::scoring::Form;
use crate::control::Control;
use crate::data::sample::Sample;
use crate::error::{require, Result};
use crate::model::recalibration::{Attenuation, Slope};
use crate::numeric::linalg::Cholesky;
use crate::numeric::newton::Expansion;
use ndarray::{concatenate, s, Array1, Array2, ArrayView1, ArrayView2, Axis};

pub struct Recalibrated {
    pub coefficients: Array1<f64>,
    pub covariance: Array2<f64>,
    pub converged: bool,
    /// For each cause.
    pub slopes: Vec<Slope>,
}

/// The location gets a further column for each cause, the sum of its old effects, whose coefficient is b − 1.
pub fn recalibrate(
    (form, sample, is_interval, design): (Form, &Sample, bool, ArrayView2<f64>),
    (old, old_covariance): (ArrayView1<f64>, ArrayView2<f64>),
    has_slope: bool,
    control: &Control,
) -> Result<Recalibrated> {
    let (causes, width, end) = (sample.cause_count().max(1), form.width(), form.location_columns);
    let is_whole = old.len() == causes * width && old_covariance.dim() == (old.len(), old.len());
    require(is_whole && design.ncols() == width, "each cause has its coefficients")?;
    let effects = Array2::from_shape_fn((end - 1, causes), |(column, cause)| old[cause * width + column + 1]);
    let indices = design.slice(s![.., 1..end]).dot(&effects);
    let wider = concatenate![Axis(1), design.slice(s![.., ..end]), indices, design.slice(s![.., end..])];
    let likelihood =
        Likelihood::new(Form { location_columns: end + causes, ..form }, sample, is_interval, wider.view())?;

    // `embedding` puts the old coefficients among the wider ones, and `back` gives the new ones from those.
    let (size, index) = (causes * (width + causes), |cause: usize| cause * (width + causes) + end + cause);
    let (mut embedding, mut free) = (Array2::zeros((size, old.len())), Array1::zeros(size));
    let mut back = Array2::zeros((old.len(), size));
    for (cause, column) in (0..old.len()).map(|own| (own / width, own % width)) {
        let (own, place) =
            (cause * width + column, cause * (width + causes) + column + causes * usize::from(column >= end));
        (embedding[[place, own]], back[[own, place]]) = (1.0, 1.0);
        free[place] = f64::from(column == form.columns(form.predictor_of(column)).start);
        if form.predictor_of(column) == LOCATION && column > 0 {
            back[[own, index(cause)]] = old[own];
            free[index(cause)] =
                f64::from(has_slope && indices.column(cause).iter().any(|&own| own != indices[[0, cause]]));
        }
    }
    let among_free = |information: &Array2<f64>| {
        information * &free * free.view().insert_axis(Axis(1)) + Array2::from_diag(&(1.0 - &free))
    };
    let objective = |coefficients: &Array1<f64>| {
        let Expansion { log_likelihood, score, information } = likelihood.expand(coefficients, control)?;
        Ok(Expansion { log_likelihood, score: score * &free, information: among_free(&information) })
    };
    let failures: f64 = likelihood.causes.iter().map(|cause| cause.failures).sum();
    let found = ascend(&likelihood, objective, embedding.dot(&old), 1e-13 * failures)?;
    let is_settled = likelihood.changes(&found.coefficients, &found.last_step).iter().all(|&change| change < 1e-3);

    let information = likelihood.expand(&found.coefficients, control)?.information;
    let naive = Cholesky::new(among_free(&information).view(), SINGULAR).inverse() * &free;
    let scores = likelihood.clusters.as_ref().map(|clusters| likelihood.cluster_scores(&found.coefficients, clusters));
    let influences = scores.map(|scores| scores.dot(&naive));
    let mut covariance = influences.as_ref().map_or(naive.clone(), |own| own.t().dot(own));
    let slope = |place: usize| {
        let influences = influences.as_ref().map(|own| own.column(place));
        Slope::new(1.0 + found.coefficients[place], naive[[place, place]], influences)
    };
    let slopes = Vec::from_iter((0..causes).map(index).map(slope));
    let rest = (Array2::eye(size) - naive.dot(&information)).dot(&embedding);
    let mut scales = Array1::ones(old.len());
    for (cause, slope) in slopes.iter().enumerate() {
        let own = cause * width + 1..cause * width + end;
        let moves = rest.slice(s![.., own.clone()]);
        let left = moves.dot(&old_covariance.slice(s![own.clone(), own.clone()])).dot(&moves.t());
        let variance = naive[[index(cause), index(cause)]];
        let Attenuation { scale, bias } = Attenuation::new(slope.estimate, variance, &information, &left);
        scales.slice_mut(s![own]).fill(scale);
        if variance > 0.0 {
            // The intercepts follow b.
            let along = naive.slice(s![.., index(cause)..=index(cause)]);
            covariance.scaled_add((bias / variance).powi(2), &along.dot(&along.t()));
        }
    }
    let rest = back.dot(&rest) * &scales;
    Ok(Recalibrated {
        coefficients: back.dot(&found.coefficients),
        covariance: back.dot(&covariance).dot(&back.t()) + rest.dot(&old_covariance).dot(&rest.t()),
        converged: found.converged && is_settled,
        slopes,
    })
}
