//! The standard deviation σ of each random intercept, by restricted maximum likelihood in Laplace's approximation
//! (McGilchrist 1993; Ripatti and Palmgren 2000).
//!
//! With the other coefficients integrated out, the likelihood of one term's intercepts b is exp(hᵀb − bᵀMb/2). In the
//! eigenvectors of M, with eigenvalues λ, integrating b ~ N(0, σ²) leaves ½·Σ (h²·σ²/(1 + λσ²) − ln(1 + λσ²)).

use crate::model::cox::design::{Block, Design, RandomIntercept, Term};
use crate::model::cox::prior::SINGULAR;
use crate::numeric::linalg::{eigen, Cholesky};
use crate::numeric::newton::{Maximum, Penalty};
use ndarray::{s, Array1};

/// The range of σ. The least stands for 0.
const SD_RANGE: (f64, f64) = (1e-4, 10.0);
const GRID_STEPS: i32 = 60;

/// The random intercepts of `design`, each with the σ that is best for the expansion at the `maximum`.
pub fn updated(design: &Design, maximum: &Maximum, penalty: &Penalty) -> Vec<RandomIntercept> {
    let covariance = Cholesky::new(penalty.added_to(&maximum.expansion.information).view(), SINGULAR).inverse();
    let update = |(term, old): (usize, &RandomIntercept)| {
        let columns = design.columns_of(Block::of(Term::Random(term)));
        // The posterior's precision is M + 1/σ², and that times its mean is h.
        let (variances, vectors) = eigen(covariance.slice(s![columns.clone(), columns.clone()]));
        let shifts = vectors.t().dot(&maximum.coefficients.slice(s![columns])) / &variances;
        let precisions = variances.mapv(|variance| (variance.recip() - old.precision()).max(0.0));
        RandomIntercept { sd: best_sd(&precisions, &shifts), ..*old }
    };
    design.codings.random.iter().enumerate().map(update).collect()
}

/// The best of a grid in ln σ, and then of finer ones around it. The likelihood may have two maxima.
fn best_sd(precisions: &Array1<f64>, shifts: &Array1<f64>) -> f64 {
    let log_likelihood = |log_sd: f64| -> f64 {
        let variance = (2.0 * log_sd).exp();
        let term = |(precision, shift): (&f64, &f64)| {
            shift * shift * variance / (1.0 + precision * variance) - (precision * variance).ln_1p()
        };
        precisions.iter().zip(shifts).map(term).sum()
    };
    let (least, most) = (SD_RANGE.0.ln(), SD_RANGE.1.ln());
    let (mut from, mut to, mut best) = (least, most, least);
    for _ in 0..5 {
        let step = (to - from) / f64::from(GRID_STEPS);
        let grid = (0..=GRID_STEPS).map(|place| from + step * f64::from(place)).map(|at| (log_likelihood(at), at));
        best = grid.fold((f64::NEG_INFINITY, best), |best, own| if own.0 > best.0 { own } else { best }).1;
        (from, to) = ((best - step).max(least), (best + step).min(most));
    }
    best.exp()
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    #[test]
    fn equally_precise_groups_give_the_excess_of_their_mean_square() {
        // Estimates of 1, −1, 2 and 0, each with the variance 1/2: σ² = 6/4 − 1/2.
        let precisions = array![2.0, 2.0, 2.0, 2.0];
        assert!((best_sd(&precisions, &array![2.0, -2.0, 4.0, 0.0]) - 1.0).abs() < 1e-6);
        assert!(best_sd(&precisions, &array![1.0, -1.0, 0.0, 0.0]) < 1.01 * SD_RANGE.0);
    }
}
