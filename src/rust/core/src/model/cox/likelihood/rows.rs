//! The rows of a fit, whose columns are written when they are needed.

use crate::control::Control;
use crate::data::sample::{count_labels, every, Sample};
use crate::error::{require, Result};
use crate::model::cox::design::{Coding, Codings, Components, Design, RandomIntercept, Scale, Shapes};
use crate::numeric::linalg::are_finite;
use ndarray::ArrayView2;
use std::ops::Range;
use std::sync::Arc;

/// Rows are summed in at most this many stripes, whose number does not depend on that of the threads.
const MAX_STRIPES: usize = 16;
const MIN_STRIPE_ROWS: usize = 512;
/// The stripes' matrices together hold about this many numbers at most.
const STRIPE_NUMBERS: usize = 1 << 24;
/// More codes than this are kept in single precision, in half the memory. So many rows' errors have about four digits.
const MAX_DOUBLE_CODES: usize = if cfg!(test) { 5000 } else { 50_000_000 };

/// A `Reader` writes about so many cells at a time, of from 32 to 256 rows.
const BATCH_CELLS: usize = 3000;

/// The standard deviation of a random intercept before it is fitted.
const FIRST_RANDOM_SD: f64 = 0.5;

/// `Coding::code` of one covariate's values.
enum Codes {
    Double(Vec<f64>),
    Single(Vec<f32>),
}

/// What a fit reads of each row, beside its times and status.
#[derive(Clone)]
pub struct Columns<'a> {
    /// How many tied events Efron's rule sees in each row.
    pub copies: &'a [f64],
    /// Efron's rule sees the events of all causes at one time as one tie. `coxph` sees each cause's alone.
    pub joint_ties: bool,
    /// Breslow's rule in place of Efron's: each tied event meets the whole risk set.
    pub is_breslow: bool,
    /// From 1. Empty if there is one stratum.
    pub strata: &'a [f64],
    /// Empty if there is none.
    pub offsets: &'a [f64],
    pub ordinary: ArrayView2<'a, f64>,
    /// For each random intercept, from 1.
    pub groups: Vec<&'a [f64]>,
    /// NaN is a missing value.
    pub flexible: Vec<&'a [f64]>,
}

pub struct Rows<'a> {
    pub sample: Sample<'a>,
    pub copies: &'a [f64],
    pub joint_ties: bool,
    pub is_breslow: bool,
    strata: &'a [f64],
    offsets: &'a [f64],
    pub mean_offset: f64,
    ordinary: ArrayView2<'a, f64>,
    groups: Vec<&'a [f64]>,
    /// For each flexible covariate.
    codes: Arc<[Codes]>,
    /// The rows' columns of the components, one row after the other, and their number.
    scores: (Arc<[f64]>, usize),
}

impl<'a> Rows<'a> {
    /// The rows, whose flexible covariates have these `codings`.
    pub fn new(sample: &Sample<'a>, columns: &Columns<'a>, codings: &Codings, control: &Control) -> Result<Self> {
        let &Columns { copies, joint_ties, is_breslow, strata, offsets, ordinary, ref groups, ref flexible } = columns;
        let optional = [&strata, &offsets].into_iter().filter(|column| !column.is_empty());
        let is_whole =
            flexible.iter().chain(groups).chain([&copies]).chain(optional).all(|column| column.len() == sample.rows())
                && ordinary.dim() == (sample.rows(), codings.centres.len());
        require(is_whole && flexible.len() == codings.flexible.len(), "columns have one length")?;
        let has_groups = |(own, intercept): (&&[f64], &RandomIntercept)| {
            every(own, |group| (1.0..=intercept.levels as f64).contains(&group))
        };
        require(
            groups.len() == codings.random.len() && groups.iter().zip(&codings.random).all(has_groups),
            "each row has its groups",
        )?;
        let is_finite = are_finite(ordinary) && every(offsets, f64::is_finite);
        require(is_finite, "covariates are finite")?;
        let code = |covariate: usize| {
            let codes = flexible[covariate].iter().map(|&value| codings.flexible[covariate].code(value));
            Ok(match flexible.len() * sample.rows() <= MAX_DOUBLE_CODES {
                true => Codes::Double(codes.collect()),
                false => Codes::Single(codes.map(|code| code as f32).collect()),
            })
        };
        let codes = control.map_unplanned(flexible.len(), code)?.into();
        let mean_offset = weighted_mean(offsets.iter(), &sample.frequency);
        let scores = Default::default();
        let (sample, groups) = (sample.clone(), groups.clone());
        let mut rows = Self {
            sample,
            copies,
            joint_ties,
            is_breslow,
            strata,
            offsets,
            mean_offset,
            ordinary,
            groups,
            codes,
            scores,
        };
        if let Some(components) = &codings.components {
            let code = |covariate, row| rows.code(covariate, row);
            let scores = components.of_rows(&codings.flexible, rows.count(), code, control)?;
            rows.scores = (scores.into(), components.width());
        }
        Ok(rows)
    }

    /// The same rows, in which only one cause counts as an event.
    pub fn of_cause(&self, cause: usize) -> Rows<'_> {
        Rows { sample: Sample { status: self.sample.status_of(cause), ..self.sample.clone() }, ..self.view() }
    }

    pub fn view(&self) -> Rows<'_> {
        Rows {
            sample: self.sample.clone(),
            groups: self.groups.clone(),
            codes: self.codes.clone(),
            scores: self.scores.clone(),
            ordinary: self.ordinary.view(),
            ..*self
        }
    }

    pub fn count(&self) -> usize {
        self.sample.rows()
    }

    /// Whether the row fails by a cause that Efron's rule sees.
    pub fn may_tie(&self, row: usize) -> bool {
        let causes = self.sample.labels.causes.as_ref().filter(|_| self.joint_ties);
        causes.unwrap_or(&self.sample.status)[row] > 0.0
    }

    #[inline(always)]
    pub fn stratum(&self, row: usize) -> usize {
        self.strata.get(row).map_or(0, |&stratum| stratum as usize - 1)
    }

    #[inline(always)]
    pub fn offset(&self, row: usize) -> f64 {
        self.offsets.get(row).map_or(0.0, |offset| offset - self.mean_offset)
    }

    #[inline(always)]
    pub fn code(&self, covariate: usize, row: usize) -> f64 {
        match &self.codes[covariate] {
            Codes::Double(codes) => codes[row],
            Codes::Single(codes) => codes[row].into(),
        }
    }

    #[inline(always)]
    pub fn write(&self, design: &Design, row: usize, cells: &mut [f64]) {
        self.write_batch(design, |_| row, cells);
    }

    /// Writes as many rows as `cells` hold, of which `row` gives the numbers.
    #[inline(always)]
    pub fn write_batch(&self, design: &Design, row: impl Fn(usize) -> usize, cells: &mut [f64]) {
        let (scores, components) = &self.scores;
        design.write_rows(
            #[inline(always)]
            |covariate, place| self.code(covariate, row(place)),
            #[inline(always)]
            |column, place| self.ordinary[[row(place), column]],
            |place| &scores[row(place) * components..][..*components],
            cells,
        );
        if !self.groups.is_empty() {
            for (place, cells) in cells.chunks_exact_mut(design.width()).enumerate() {
                design.write_groups(|term| self.groups[term][row(place)], cells);
            }
        }
    }

    /// The linear predictors of these `rows`. `None` unless the design has only ordinary columns, which need
    /// not be written.
    #[inline(always)]
    pub fn plain_predictors(&self, design: &Design, coefficients: &[f64], rows: Range<usize>) -> Option<Vec<f64>> {
        if design.width() > self.ordinary.ncols() {
            return None;
        }
        let mut sums = vec![0.0; rows.len()];
        for (column, values) in self.ordinary.columns().into_iter().enumerate() {
            let (scaled, slope) = (design.codings.scaling(column), coefficients[column]);
            let values = &values.to_slice()?[rows.clone()];
            sums.iter_mut().zip(values).for_each(|(sum, &value)| *sum += scaled(value) * slope);
        }
        Some(sums)
    }

    /// The columns of `count` rows in turn, of which `row` gives the numbers.
    pub fn reader<'r, F: Fn(usize) -> usize>(&'r self, design: &'r Design, count: usize, row: F) -> Reader<'r, 'a, F> {
        let batch = (BATCH_CELLS / design.width().max(1)).clamp(32, 256).min(count);
        Reader {
            rows: self,
            design,
            row,
            places: 0..count,
            batch,
            written: 0..0,
            cells: vec![0.0; batch * design.width()],
        }
    }

    /// `work` on each stripe of the rows, in their order, if each is to give a square matrix of this `width`.
    pub fn by_stripe<T: Send>(
        &self,
        width: usize,
        control: &Control,
        work: impl Fn(Range<usize>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let room = (STRIPE_NUMBERS / (width * width + 1)).clamp(2, MAX_STRIPES);
        let (rows, stripes) = (self.count(), (self.count() / MIN_STRIPE_ROWS).clamp(1, room));
        control.map_unplanned(stripes, |stripe| work(rows * stripe / stripes..rows * (stripe + 1) / stripes))
    }
}

pub struct Reader<'r, 'a, F> {
    rows: &'r Rows<'a>,
    design: &'r Design,
    row: F,
    /// Those that are still to be written, and how many at a time.
    places: Range<usize>,
    batch: usize,
    /// The rows of `cells` that are still to be read.
    written: Range<usize>,
    cells: Vec<f64>,
}

impl<F: Fn(usize) -> usize> Reader<'_, '_, F> {
    /// The next row's columns.
    #[inline(always)]
    pub fn read(&mut self) -> &[f64] {
        let (first, width) = (self.places.start, self.design.width());
        if self.written.is_empty() {
            self.written = 0..self.places.len().min(self.batch);
            self.places.start += self.written.end;
            let cells = &mut self.cells[..self.written.end * width];
            self.rows.write_batch(self.design, |place| (self.row)(first + place), cells);
        }
        self.written.start += 1;
        &self.cells[(self.written.start - 1) * width..][..width]
    }
}

fn weighted_mean<'a>(values: impl Iterator<Item = &'a f64>, weights: &[f64]) -> f64 {
    let total: f64 = weights.iter().sum();
    values.zip(weights).map(|(value, weight)| value * (weight / total)).sum()
}

/// How the covariates are to become columns. A flexible one has so many `levels`, or 0 if it is a number.
pub fn learn_codings(
    columns: &Columns,
    levels: &[f64],
    weights: &[f64],
    scale: Scale,
    is_wide: bool,
    control: &Control,
) -> Result<(Codings, Vec<Shapes>)> {
    let Columns { ordinary, flexible, .. } = columns;
    require(levels.len() == flexible.len(), "each covariate has its levels")?;
    let scale = if is_wide { Scale { spline_columns: 0, ..scale } } else { scale };
    let coding = |own: usize| Ok(Coding::new(flexible[own], weights, levels[own] as usize, scale));
    let (codings, shapes): (Vec<_>, Vec<_>) = control.map_unplanned(flexible.len(), coding)?.into_iter().unzip();
    let components = is_wide.then(|| Components::new(&codings, flexible, weights, control)).transpose()?.map(Arc::new);
    let scaling = control.map_unplanned(ordinary.ncols(), |column| {
        let column = ordinary.column(column);
        if column.iter().all(|&value| value == column[0]) {
            return Ok((column[0], 1.0));
        }
        let centre = weighted_mean(column.iter(), weights);
        Ok((centre, column.fold(0.0, |most: f64, value| most.max((value - centre).abs()))))
    })?;
    let (centres, scales) = scaling.into_iter().unzip();
    let intercept = |groups: &&[f64]| RandomIntercept { levels: count_labels(groups) + 1, sd: FIRST_RANDOM_SD };
    let random = columns.groups.iter().map(intercept).collect();
    Ok((Codings { flexible: codings.into(), components, centres, scales, random }, shapes))
}
