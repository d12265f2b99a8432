//! The law of one cause's hazard: normal coefficients, and a baseline that follows them and has errors of its own.
//!
//! As in Tsiatis (1981), a unit's jump dH errs by exp(η) times the error of dΛ₀ at fixed θ, plus dH·(x − x̄)ᵀ times the
//! error of θ. With L·Lᵀ the covariance of θ, all are *loadings* on independent standard normal errors.

use crate::control::Control;
use crate::curve::errors::JumpErrors;
use crate::error::{require, Error, Result};
use crate::model::cox::scoring::{Hazard, Unit};
use crate::model::cox::stored::{StoredBaseline, StoredHazard};
use crate::numeric::linalg::{add_scaled, product, Cholesky};
use crate::numeric::random::Generator;
use ndarray::{concatenate, s, Array1, Array2, ArrayView1, ArrayView2, Axis};
use rand::Rng;
use rand_distr::{Gamma, StandardNormal};
use std::f64::consts::FRAC_PI_2;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

const SINGULAR: f64 = 1e-13;
/// Where errors are numbered, a stratum's jumps err together in so many pieces.
const PIECES: usize = 40;
/// About so many events are in a bundle, unless one run has more.
const BUNDLE_EVENTS: usize = 100;

pub struct HazardPosterior<'a> {
    pub hazard: Arc<Hazard<'a>>,
    covariance: ArrayView2<'a, f64>,
    bread: Option<ArrayView2<'a, f64>>,
    band_shift: Option<ArrayView1<'a, f64>>,
    /// The variance of each of the baseline's jumps at fixed coefficients.
    pub variances: &'a [f64],
    /// As in `RiskSetMeans`.
    run_starts: Vec<usize>,
    pub means: ArrayView2<'a, f64>,
    /// The jumps of intervals err together: these are the loadings of each run's relative error.
    pub joint_loadings: Option<ArrayView2<'a, f64>>,
    loadings: OnceLock<Loadings>,
    bundles: OnceLock<Vec<Bundle>>,
}

/// A column for each error.
struct Loadings {
    coefficients: Array2<f64>,
    /// Of the linear predictor at each run's mean.
    means: Array2<f64>,
    /// How far the band's shift moves that predictor. Empty without one.
    mean_shifts: Array1<f64>,
}

/// Neighbouring runs of one segment, with what their jumps add up to. A step over many events takes them at once.
struct Bundle {
    events: Range<usize>,
    variance: f64,
    /// The means of those in `Loadings`, under the jumps.
    means: Vec<f64>,
    mean_shift: f64,
}

impl<'a> HazardPosterior<'a> {
    pub fn load(hazard: Arc<Hazard<'a>>, stored: &'a StoredHazard) -> Result<Self> {
        let StoredBaseline { times, variances, run_starts, means, joint_loadings, .. } = &stored.baseline;
        let (run_starts, means, covariance) = (run_starts.indices(), means.view(), stored.covariance.view());
        let widths = [covariance.nrows(), covariance.ncols(), means.ncols()];
        require(widths == [hazard.design.width(); 3], "each column has a covariance")?;
        let band_shift = stored.band_shift.as_deref().map(ArrayView1::from);
        require(band_shift.is_none_or(|shift| shift.len() == hazard.design.width()), "each column has its shift")?;
        let has_runs = run_starts.is_sorted() && run_starts.first().map_or(times.is_empty(), |&first| first == 0);
        let joint_loadings = joint_loadings.as_ref().map(|loadings| loadings.view());
        let has_means = joint_loadings.iter().chain([&means]).all(|matrix| matrix.nrows() == run_starts.len());
        require(variances.len() == times.len() && has_runs && has_means, "each jump has its errors")?;
        let (bread, loadings, bundles) =
            (stored.bread.as_ref().map(|bread| bread.view()), OnceLock::new(), OnceLock::new());
        Ok(Self {
            hazard,
            covariance,
            bread,
            band_shift,
            variances,
            run_starts,
            means,
            joint_loadings,
            loadings,
            bundles,
        })
    }

    /// The covariance if the rows were independent.
    pub fn inverse_information(&self) -> ArrayView2<'a, f64> {
        self.bread.unwrap_or(self.covariance)
    }

    /// `events` in pieces that each lie in one run, with the number of that run.
    pub fn by_run(&self, events: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> + '_ {
        let starts = &self.run_starts;
        let first = starts.partition_point(|&start| start <= events.start).saturating_sub(1);
        let piece = move |run: usize| {
            let end = starts.get(run + 1).map_or(events.end, |&next| next.min(events.end));
            (run, starts[run].max(events.start)..end)
        };
        (first..starts.len()).map(piece).take_while(|(_, piece)| !piece.is_empty())
    }

    fn loadings(&self) -> &Loadings {
        self.loadings.get_or_init(|| {
            let coefficients = Cholesky::new(self.covariance, SINGULAR).lower();
            // The transpose of a product that is stored by column is stored by row.
            let means = product(coefficients.t(), self.means.t()).reversed_axes();
            let mean_shifts = self.band_shift.map(|shift| self.means.dot(&shift)).unwrap_or_default();
            let Some(joint) = self.joint_loadings else { return Loadings { coefficients, means, mean_shifts } };
            Loadings {
                mean_shifts,
                coefficients: concatenate![Axis(1), coefficients, Array2::zeros((self.means.ncols(), joint.ncols()))],
                means: concatenate![Axis(1), means, joint].as_standard_layout().into_owned(),
            }
        })
    }

    fn bundles(&self) -> &[Bundle] {
        let (Loadings { means, mean_shifts, .. }, baseline) = (self.loadings(), &self.hazard.baseline);
        let bundle = |runs: &[(usize, Range<usize>)]| {
            let events = runs[0].1.start..runs[runs.len() - 1].1.end;
            let hazard = baseline.jumps[events.clone()].iter().sum::<f64>().max(f64::MIN_POSITIVE);
            let variance = self.variances[events.clone()].iter().sum();
            let mut bundle = Bundle { events, variance, means: vec![0.0; means.ncols()], mean_shift: 0.0 };
            for (run, events) in runs {
                let share = baseline.jumps[events.clone()].iter().sum::<f64>() / hazard;
                add_scaled(&mut bundle.means, share, means.row(*run).to_slice().unwrap_or_default());
                bundle.mean_shift += share * mean_shifts.get(*run).unwrap_or(&0.0);
            }
            bundle
        };
        self.bundles.get_or_init(|| {
            let segment =
                |event: usize| (baseline.starts.partition_point(|&start| start <= event), baseline.segments.bin(event));
            let place = |run: &(usize, Range<usize>)| (segment(run.1.start), run.1.start / BUNDLE_EVENTS);
            let runs = Vec::from_iter(self.by_run(0..baseline.jumps.len()));
            runs.chunk_by(|left, right| place(left) == place(right)).map(bundle).collect()
        })
    }

    /// The whole bundles among `events`, and the events before and after those.
    fn split(&self, events: &Range<usize>) -> (&[Bundle], [Range<usize>; 2]) {
        let all = if events.len() > 2 * BUNDLE_EVENTS { self.bundles() } else { &[] };
        let later = &all[all.partition_point(|own| own.events.start < events.start)..];
        let whole = &later[..later.partition_point(|own| own.events.end <= events.end)];
        let inner = whole
            .first()
            .zip(whole.last())
            .map_or(events.end..events.end, |(first, last)| first.events.start..last.events.end);
        (whole, [events.start..inner.start, inner.end..events.end])
    }

    /// The columns times each bin's g(t), as rows.
    fn by_bin(&self, columns: &[f64]) -> Array2<f64> {
        let Hazard { design, time_bins, .. } = &*self.hazard;
        let mut rows = Vec::with_capacity(time_bins.count() * columns.len());
        for (bin, basis) in time_bins.basis.iter().enumerate() {
            rows.extend(columns);
            design.apply_basis(basis, &mut rows[bin * columns.len()..]);
        }
        Array2::from_shape_vec((time_bins.count(), columns.len()), rows).expect("a row for each bin")
    }

    /// B·L⁻ᵀ, which turns a cluster's score into its influence on the independent errors.
    pub fn score_loadings(&self) -> Result<Array2<f64>> {
        let bread = self.bread.filter(|bread| bread.dim() == self.covariance.dim());
        let bread = bread.ok_or(Error::Invalid("a robust fit has its inverse information"))?;
        Ok(product(bread, Cholesky::new(self.covariance, SINGULAR).whitening().t()))
    }

    /// G·L, for `gradients` G in θ, which are rows.
    pub fn to_loadings(&self, gradients: ArrayView2<f64>) -> Array2<f64> {
        product(gradients, self.loadings().coefficients.view())
    }

    /// The errors of a unit's hazard over each of `pieces`, which are consecutive event times.
    pub fn errors(&self, unit: &Unit, pieces: &[Range<usize>], control: &Control) -> Result<JumpErrors> {
        let (Loadings { coefficients, means, mean_shifts }, baseline) = (self.loadings(), &self.hazard.baseline);
        let by_bin = self.by_bin(&unit.columns);
        let (own, width) = (product(coefficients.t(), by_bin.t()).reversed_axes(), means.ncols());
        let own_shifts = self.band_shift.map(|shift| by_bin.dot(&shift));
        let (mut jumps, mut last_run) = (JumpErrors { width, ..JumpErrors::default() }, None);
        for (step, piece) in pieces.iter().enumerate() {
            control.check_at(64 * step)?;
            let (mut variance, mut shift, mut length, mut is_new) = (0.0, 0.0, 0.0, false);
            let mut add = |events: Range<usize>, run: Option<usize>, summed: f64, means: &[f64], mean_shift: f64| {
                let (bin, hazard) = (baseline.segments.bin(events.start), self.hazard.over(unit, &events));
                variance += unit.risks[bin].powi(2) * summed;
                shift += own_shifts.as_ref().map_or(0.0, |own| hazard * (own[bin] - mean_shift));
                // The steps of one run share a direction. A step that spans several has its own.
                let run = run.filter(|_| events == *piece);
                length = if run.is_some() { hazard } else { 1.0 };
                if run.is_some() && last_run == run {
                    return;
                }
                if !std::mem::replace(&mut is_new, true) {
                    jumps.directions.resize(jumps.directions.len() + width, 0.0);
                }
                let (first, factor) = (jumps.directions.len() - width, if run.is_some() { 1.0 } else { hazard });
                add_scaled(&mut jumps.directions[first..], factor, own.row(bin).to_slice().unwrap_or_default());
                add_scaled(&mut jumps.directions[first..], -factor, means);
                last_run = run;
            };
            let (bundles, rest) = self.split(piece);
            for (run, events) in rest.into_iter().filter(|own| !own.is_empty()).flat_map(|own| self.by_run(own)) {
                let (summed, mean_shift) =
                    (self.variances[events.clone()].iter().sum(), *mean_shifts.get(run).unwrap_or(&0.0));
                add(events, Some(run), summed, means.row(run).to_slice().unwrap_or_default(), mean_shift);
            }
            bundles.iter().for_each(|own| add(own.events.clone(), None, own.variance, &own.means, own.mean_shift));
            jumps.variances.push(variance);
            jumps.shifts.extend(own_shifts.is_some().then_some(shift));
            jumps.moves.push(((jumps.directions.len() / width.max(1)).saturating_sub(1), length));
        }
        Ok(jumps)
    }

    /// The log hazard ratio of `unit` to `reference`, without offsets, with its standard error and its band's shift:
    /// on average, and in each bin.
    pub fn contrast(&self, unit: &Unit, reference: &Unit) -> Vec<[f64; 3]> {
        let mut gaps = unit.columns.clone();
        add_scaled(&mut gaps, -1.0, &reference.columns);
        let mut average = Array1::from(gaps.clone());
        average.slice_mut(s![self.hazard.design.by_degree[0].end..]).fill(0.0);
        let by_bin = self.by_bin(&gaps);
        let summarise = |gaps: ArrayView1<f64>| {
            // Two units that differ in one covariate differ in few columns.
            let own = Vec::from_iter(gaps.iter().copied().enumerate().filter(|(_, gap)| *gap != 0.0));
            let with = |column: usize| own.iter().map(|&(row, gap)| gap * self.covariance[[row, column]]).sum::<f64>();
            let variance: f64 = own.iter().map(|&(column, gap)| gap * with(column)).sum();
            let shift = self.band_shift.map_or(0.0, |shift| gaps.dot(&shift));
            [gaps.dot(&ArrayView1::from(&self.hazard.coefficients)), variance.max(0.0).sqrt(), shift]
        };
        [average.view()].into_iter().chain(by_bin.rows()).map(summarise).collect()
    }

    /// A draw: normal coefficients, and jumps that follow them with gamma errors.
    pub fn draw(&self, random: &mut Generator) -> Hazard<'a> {
        let count = self.loadings().means.ncols();
        let errors = Array1::from_shape_simple_fn(count, || random.sample::<f64, _>(StandardNormal));
        let factor = |(jump, variance): (&f64, &f64)| {
            let shape = jump * jump / variance;
            Gamma::new(shape, 1.0 / shape).map_or(1.0, |gamma| random.sample(gamma))
        };
        self.moved(&errors, self.hazard.baseline.jumps.iter().zip(self.variances).map(factor))
    }

    /// The number of independent errors: those of the coefficients, and then those of the baseline.
    pub fn error_count(&self) -> usize {
        self.means.ncols() + self.joint_loadings.map_or(PIECES * self.hazard.baseline.strata(), |joint| joint.ncols())
    }

    /// With the error of this `number` at `size` standard errors, and all others at 0.
    pub fn perturbed(&self, number: usize, size: f64) -> Hazard<'a> {
        let (count, baseline) = (self.loadings().means.ncols(), &self.hazard.baseline);
        let errors = Array1::from_shape_fn(count, |own| if own == number { size } else { 0.0 });
        let mut factors = vec![1.0; baseline.jumps.len()];
        if let Some(piece) = number.checked_sub(count).filter(|_| number < self.error_count()) {
            let (first, end) = (baseline.starts[piece / PIECES], baseline.starts[piece / PIECES + 1]);
            // Pieces are short at both ends of the time, where a single jump is much of the variance.
            let share = |edge: usize| (FRAC_PI_2 * edge as f64 / PIECES as f64).sin().powi(2);
            let edge = |edge: usize| first + (share(edge) * (end - first) as f64).round() as usize;
            let events = edge(piece % PIECES)..edge(piece % PIECES + 1);
            let deviation = self.variances[events.clone()].iter().sum::<f64>().sqrt();
            events.for_each(|event| factors[event] += size * self.variances[event] / deviation / baseline.jumps[event]);
        }
        self.moved(&errors, factors.into_iter())
    }

    /// θ + L·`errors`, with each jump multiplied by one of `factors` and by exp(−x̄ᵀ·L·`errors`).
    pub fn moved(&self, errors: &Array1<f64>, factors: impl Iterator<Item = f64>) -> Hazard<'a> {
        let Hazard { design, time_bins, baseline, coefficients, mean_offset } = &*self.hazard;
        let coefficients = (self.loadings().coefficients.dot(errors) + ArrayView1::from(coefficients)).to_vec();
        let mut jumps: Vec<f64> = baseline.jumps.iter().zip(factors).map(|(jump, factor)| jump * factor).collect();
        let moves = self.loadings().means.dot(errors);
        for (run, events) in self.by_run(0..jumps.len()) {
            let factor = (-moves[run]).clamp(-300.0, 300.0).exp();
            jumps[events].iter_mut().for_each(|jump| *jump *= factor);
        }
        if self.joint_loadings.is_some() {
            jumps = self.moved_together(&(-moves).to_vec());
        }
        let (design, time_bins) = (design.clone(), time_bins.clone());
        Hazard { design, time_bins, baseline: baseline.with_jumps(jumps), coefficients, mean_offset: *mean_offset }
    }

    /// The jumps after each run's relative `moves`. Their sums move on the log scale, and never fall.
    fn moved_together(&self, moves: &[f64]) -> Vec<f64> {
        let (baseline, mut jumps) = (&self.hazard.baseline, Vec::new());
        for stratum in baseline.starts.windows(2) {
            let (mut sum, mut change, mut reached) = (0.0, 0.0, 0.0_f64);
            for (run, events) in self.by_run(stratum[0]..stratum[1]) {
                for jump in &baseline.jumps[events] {
                    (sum, change) = (sum + jump, change + jump * moves[run]);
                    let next = reached.max(sum * (change / sum).clamp(-30.0, 30.0).exp());
                    jumps.push(next - std::mem::replace(&mut reached, next));
                }
            }
        }
        jumps
    }
}
