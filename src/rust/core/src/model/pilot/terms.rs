//! The columns of the pilot model, in groups that share one prior variance.

use crate::data::sample::{Sample, Scale};
use ndarray::Array2;
use std::f64::consts::{PI, SQRT_2};

/// A factor with more levels than this is left out of the model.
const MAX_LEVELS: usize = 50;
/// Cosines and interactions are added only while the model has at most this many columns.
const MAX_COLUMNS: usize = 150;
/// The most half-waves that a cosine has over a covariate's range.
const MAX_WAVES: usize = 8;

// The standard deviations that each kind of coefficient is expected to have, before the data are seen.
const EFFECT_SD: f64 = 0.22;
const TIME_VARYING_SD: f64 = 0.1;
const COSINE_SD: f64 = 0.07;
const INTERACTION_SD: f64 = 0.04;

/// How a covariate enters.
enum Coding {
    /// On a scale that compresses long tails. Its cosines lie between `low` and `high`.
    Number {
        centre: f64,
        spread: f64,
        low: f64,
        high: f64,
    },
    Levels(usize),
}

impl Coding {
    fn new(sample: &Sample, column: usize, scale: Scale) -> Option<Self> {
        let values = sample.distribution(column);
        if values.range() == 0.0 {
            return None;
        }
        if matches!(scale, Scale::Unordered | Scale::Stratum) {
            let levels = values.quantile(1.0).round() as usize;
            return (levels <= MAX_LEVELS).then_some(Self::Levels(levels));
        }
        let (centre, spread) = (values.quantile(0.5), values.spread());
        let [low, high] = [0.005, 0.995].map(|share| asinh_score(values.quantile(share), centre, spread));
        (spread > 0.0).then_some(Self::Number { centre, spread, low, high })
    }

    fn width(&self) -> usize {
        match *self {
            Self::Number { .. } => 1,
            Self::Levels(levels) => levels,
        }
    }

    /// Column `index` of the covariate's own effect, with a spread of about 1.
    fn effect(&self, value: f64, index: usize) -> f64 {
        match *self {
            Self::Number { centre, spread, .. } => asinh_score(value, centre, spread),
            Self::Levels(levels) => SQRT_2 * (f64::from(value == (index + 1) as f64) - 1.0 / levels as f64),
        }
    }
}

fn asinh_score(value: f64, centre: f64, spread: f64) -> f64 {
    2.0 * ((value - centre) / (2.0 * spread)).clamp(-1e6, 1e6).asinh()
}

/// The indices are those of `Terms::codings`.
#[derive(Clone, Copy)]
enum Kind {
    Constant,
    Effect(usize),
    /// Cosines over the covariate's range, the faster the smaller.
    Cosines(usize),
    Interaction(usize, usize),
}

pub struct Group {
    kind: Kind,
    pub width: usize,
    /// The expected standard deviation of its coefficients.
    pub prior_sd: f64,
}

pub struct Terms {
    /// With the column of each.
    codings: Vec<(usize, Coding)>,
    /// The time-constant ones, and then the time-varying ones.
    pub groups: Vec<Group>,
    pub constant_columns: usize,
}

impl Terms {
    pub fn new(sample: &Sample, scales: &[Scale]) -> Self {
        let coded = |(column, &scale)| Coding::new(sample, column, scale).map(|coding| (column, coding));
        let codings: Vec<(usize, Coding)> = scales.iter().enumerate().filter_map(coded).collect();
        let (all, width) = (0..codings.len(), |index: usize| codings[index].1.width());
        let effects = |prior_sd: f64| {
            let own = all.clone().map(move |index| Group { kind: Kind::Effect(index), width: width(index), prior_sd });
            [Group { kind: Kind::Constant, width: 1, prior_sd: 1.0 }].into_iter().chain(own)
        };
        let has_range = |&index: &usize| matches!(codings[index].1, Coding::Number { low, high, .. } if high > low);
        let cosines = |index| Group { kind: Kind::Cosines(index), width: MAX_WAVES - 1, prior_sd: COSINE_SD };
        let interactions = all.clone().flat_map(|second| {
            (0..second).map(move |first| Group {
                kind: Kind::Interaction(first, second),
                width: width(first) * width(second),
                prior_sd: INTERACTION_SD,
            })
        });

        let mut groups: Vec<Group> = effects(EFFECT_SD).collect();
        let varying_columns: usize = groups.iter().map(|group| group.width).sum();
        let mut constant_columns = varying_columns;
        for group in all.clone().filter(has_range).map(cosines).chain(interactions) {
            if constant_columns + varying_columns + group.width <= MAX_COLUMNS {
                constant_columns += group.width;
                groups.push(group);
            }
        }
        groups.extend(effects(TIME_VARYING_SD));
        Self { codings, groups, constant_columns }
    }

    /// The design of `rows` units, whose `covariate` is read by row and column.
    pub fn design(&self, rows: usize, covariate: impl Fn(usize, usize) -> f64) -> Array2<f64> {
        let columns = self.groups.iter().map(|group| group.width).sum();
        let (mut values, mut effects) = (Vec::with_capacity(rows * columns), vec![Vec::new(); self.codings.len()]);
        for row in 0..rows {
            for (effect, (column, coding)) in effects.iter_mut().zip(&self.codings) {
                effect.clear();
                effect.extend((0..coding.width()).map(|index| coding.effect(covariate(row, *column), index)));
            }
            self.groups.iter().for_each(|group| self.append(group.kind, &effects, &mut values));
        }
        Array2::from_shape_vec((rows, columns), values).expect("each group is as wide as it says")
    }

    fn append(&self, kind: Kind, effects: &[Vec<f64>], values: &mut Vec<f64>) {
        match kind {
            Kind::Constant => values.push(1.0),
            Kind::Effect(index) => values.extend(&effects[index]),
            Kind::Cosines(index) => {
                let Coding::Number { low, high, .. } = self.codings[index].1 else { return };
                let angle = PI * ((effects[index][0] - low) / (high - low)).clamp(0.0, 1.0);
                let wave = |count: f64| 4.0 * (count * angle).cos() / (count * count.sqrt());
                values.extend((2..=MAX_WAVES).map(|count| wave(count as f64)));
            }
            Kind::Interaction(first, second) => values
                .extend(effects[first].iter().flat_map(|left| effects[second].iter().map(move |right| left * right))),
        }
    }
}
