//! The JSON file. A change to a name or a meaning here needs a new `VERSION`.

use crate::error::{require, Result};
use crate::model::parametric::Family;
use serde::{Deserialize, Serialize};

const FORMAT: &str = "localsurv-model";
pub const VERSION: u64 = 1;
/// An input is smaller than this, so that it can be squared.
pub const LARGEST_INPUT: f64 = 1e100;
/// Exponents are held within this. PostgreSQL stops on a product that underflows.
pub const LARGEST_EXPONENT: f64 = 100.0;
/// A cause's share of a piece is no less than this times its hazard, so that the shares have a sum.
pub const LEAST_SHARE: f64 = 1e-30;

/// The shares that a piece's nodes give add up to the chance of failing in it. If they miss that by more than this, the
/// unit is beyond the nodes, and has no risks.
pub const LARGEST_MISS: f64 = 5e-7;

/// The place of a number that each unit has: first come the inputs, and then the values.
pub type Slot = usize;

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Exported {
    format: String,
    version: u64,
    pub about: About,
    pub inputs: Vec<Input>,
    pub values: Vec<Value>,
    /// A unit that lacks one of these has no answer.
    pub needed: Vec<Slot>,
    /// The time at which the data on such a unit end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<Slot>,
    pub curve: Curve,
}

#[derive(Clone, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct About {
    pub estimator: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
    pub time_name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_unit: Option<String>,
    /// Empty without competing risks.
    pub causes: Vec<String>,
    /// Those that were asked for, in their order.
    pub times: Vec<f64>,
    /// Rising, and with all of `times`.
    pub grid: Vec<f64>,
}

#[derive(Clone, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Input {
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    pub kind: Kind,
    pub missing: Missing,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub levels: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub range: Vec<f64>,
    /// The data have only the two ends of the range.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_binary: bool,
    /// A number, or a level's number from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub typical: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<String>,
}

#[derive(Clone, Copy, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Number,
    Text,
    /// A number that stands for a level.
    Code,
    Logical,
}

#[derive(Clone, Copy, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Missing {
    Refused,
    Allowed,
    /// An unknown level counts as missing too.
    Group,
}

#[derive(Clone, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Value {
    pub op: Op,
    pub of: Vec<Slot>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub numbers: Vec<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub polynomials: Vec<Vec<f64>>,
}

#[derive(Clone, Copy, Deserialize, Eq, Hash, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Op {
    /// `numbers` has a weight for each of `of`, and then a constant.
    Sum,
    Product,
    Divide,
    Power,
    Min,
    Max,
    Less,
    Equal,
    Log,
    Exp,
    Sqrt,
    Asinh,
    Floor,
    Absent,
    /// The first of `numbers` in place of a missing value.
    Fill,
    /// Of `numbers`, from 1.
    Lookup,
    /// `numbers` are knots. Each polynomial is in the distance from the knot before it, and the first from the first.
    Piecewise,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
pub enum Curve {
    Cox { stratum: Slot, hazards: Vec<Hazard>, pieces: Vec<Piece> },
    Accelerated { stratum: Slot, log_ratio: Slot, is_linear: bool, gap: f64, baselines: Vec<Steps> },
    Law { family: Family, hazards: Vec<Law> },
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Hazard {
    pub cause: usize,
    /// One for each bin of time.
    pub log_ratios: Vec<Slot>,
}

/// A stretch of time in which no hazard ratio changes, and no time of the grid passes.
#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Piece {
    /// The first time of the grid by which it is over.
    pub time: f64,
    /// For each hazard.
    pub bins: Vec<usize>,
    pub strata: Vec<Increment>,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Increment {
    /// Each hazard's baseline over the piece.
    pub baseline: Vec<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub nodes: Vec<Node>,
}

/// A term of the quadrature that shares a piece's failures among the causes.
#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Node {
    pub at: Vec<f64>,
    pub weights: Vec<f64>,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Steps {
    pub times: Vec<f64>,
    pub survival: Vec<f64>,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Law {
    pub cause: usize,
    pub location: Slot,
    pub log_shape: Slot,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cure: Option<Slot>,
}

/// Why a text is not read.
pub enum Refusal {
    Foreign,
    Newer(u64),
    Damaged(String),
}

impl Curve {
    pub fn slots(&mut self) -> Vec<&mut Slot> {
        match self {
            Self::Cox { stratum, hazards, .. } => {
                hazards.iter_mut().flat_map(|own| &mut own.log_ratios).chain([stratum]).collect()
            }
            Self::Accelerated { stratum, log_ratio, .. } => vec![stratum, log_ratio],
            Self::Law { hazards, .. } => hazards
                .iter_mut()
                .flat_map(|own| [&mut own.location, &mut own.log_shape].into_iter().chain(&mut own.cure))
                .collect(),
        }
    }

    /// The cause of each hazard.
    pub fn causes(&self) -> Vec<usize> {
        match self {
            Self::Cox { hazards, .. } => hazards.iter().map(|own| own.cause).collect(),
            Self::Accelerated { .. } => vec![0],
            Self::Law { hazards, .. } => hazards.iter().map(|own| own.cause).collect(),
        }
    }

    fn check(&self, grid: &[f64]) -> Result<()> {
        match self {
            Self::Cox { hazards, pieces, .. } => {
                let is_each = |numbers: &[f64]| numbers.len() == hazards.len() && numbers.iter().all(|x| x.is_finite());
                let is_hazard = |numbers: &[f64]| is_each(numbers) && numbers.iter().all(|&own| own >= 0.0);
                let is_sound = |own: &Increment| {
                    is_hazard(&own.baseline)
                        && own.nodes.iter().all(|node| is_hazard(&node.at) && is_each(&node.weights))
                };
                require(pieces.is_sorted_by(|left, right| left.time <= right.time), "the pieces are in order")?;
                pieces.iter().try_for_each(|piece| {
                    let has_bins = piece.bins.iter().zip(hazards).all(|(&bin, own)| bin < own.log_ratios.len());
                    require(has_bins && piece.bins.len() == hazards.len(), "each piece has its bins")?;
                    require(grid.binary_search_by(|own| own.total_cmp(&piece.time)).is_ok(), "pieces end on the grid")?;
                    let is_whole = piece.strata.len() == pieces[0].strata.len() && !piece.strata.is_empty();
                    require(is_whole && piece.strata.iter().all(is_sound), "each stratum has its hazards")
                })
            }
            Self::Accelerated { baselines, .. } => {
                let is_sound = |own: &Steps| {
                    own.times.len() == own.survival.len()
                        && are_rising(&own.times)
                        && own.survival.is_sorted_by(|left, right| left >= right)
                        && own.survival.iter().all(|share| (0.0..=1.0).contains(share))
                };
                require(!baselines.is_empty() && baselines.iter().all(is_sound), "each baseline falls from 1")
            }
            Self::Law { .. } => Ok(()),
        }
    }
}

fn are_rising(times: &[f64]) -> bool {
    times.is_sorted_by(|left, right| left < right) && times.iter().all(|&time| (0.0..f64::INFINITY).contains(&time))
}

impl Value {
    pub fn is_sound(&self, own: Slot) -> bool {
        let (count, numbers) = (self.of.len(), &self.numbers);
        let fits = match self.op {
            Op::Sum => numbers.len() == count + 1,
            Op::Product | Op::Divide | Op::Power | Op::Min | Op::Max | Op::Less | Op::Equal => count == 2,
            Op::Log | Op::Exp | Op::Sqrt | Op::Asinh | Op::Floor | Op::Absent => count == 1,
            Op::Fill => count == 1 && numbers.len() == 1,
            Op::Lookup => count == 1 && !numbers.is_empty(),
            Op::Piecewise => {
                let has_pieces = self.polynomials.len() == numbers.len() + 1 && !numbers.is_empty();
                count == 1 && has_pieces && numbers.is_sorted() && self.polynomials.iter().all(|own| !own.is_empty())
            }
        };
        let is_finite = numbers.iter().chain(self.polynomials.iter().flatten()).all(|number| number.is_finite());
        fits && is_finite && self.of.iter().all(|&slot| slot < own)
    }
}

impl Input {
    fn is_sound(&self) -> bool {
        match self.kind {
            Kind::Number => self.levels.is_empty() && self.range.len() == 2,
            Kind::Text => !self.levels.is_empty(),
            Kind::Code => !self.levels.is_empty() && self.codes().all(f64::is_finite),
            Kind::Logical => self.levels == ["FALSE", "TRUE"],
        }
    }

    /// The numbers that the levels of a code are.
    pub fn codes(&self) -> impl Iterator<Item = f64> + '_ {
        self.levels.iter().map(|level| level.parse().unwrap_or(f64::NAN))
    }
}

impl Exported {
    pub(super) fn new(about: About, inputs: Vec<Input>, needed: Vec<Slot>, until: Option<Slot>, curve: Curve) -> Self {
        Self { format: FORMAT.into(), version: VERSION, about, inputs, values: Vec::new(), needed, until, curve }
    }

    /// The slots that an answer reads.
    pub(super) fn roots(&mut self) -> Vec<&mut Slot> {
        self.curve.slots().into_iter().chain(&mut self.needed).chain(&mut self.until).collect()
    }

    /// After this, no place in the model is out of bounds.
    pub(super) fn checked(mut self) -> Result<Self> {
        let (first, count) = (self.inputs.len(), self.inputs.len() + self.values.len());
        require(self.roots().iter().all(|slot| **slot < count), "the curve reads only values that there are")?;
        require(self.inputs.iter().all(Input::is_sound), "each input has its levels or its range")?;
        let About { estimator, time_name, time_unit, causes, .. } = &self.about;
        let texts = self.inputs.iter().flat_map(|own| own.levels.iter().chain([&own.name]).chain(&own.unit));
        let has_nul = texts.chain(causes).chain(time_unit).chain([estimator, time_name]).any(|own| own.contains('\0'));
        require(!has_nul, "no text has a NUL")?;
        let is_sound = self.values.iter().zip(first..).all(|(value, own)| value.is_sound(own));
        require(is_sound, "each value has its numbers, and reads only those before it")?;
        let (About { grid, times, .. }, own) = (&self.about, self.curve.causes());
        let is_on_grid = |time: &f64| grid.binary_search_by(|own| own.total_cmp(time)).is_ok();
        require(!grid.is_empty() && are_rising(grid) && times.iter().all(is_on_grid), "the grid has the times")?;
        let has_causes = own.is_sorted_by(|left, right| left < right) && own.last() < Some(&causes.len().max(1));
        require(has_causes && !own.is_empty(), "each hazard has a cause of its own")?;
        self.curve.check(grid).map(|()| self)
    }

    pub fn read(text: &str) -> std::result::Result<Self, Refusal> {
        #[derive(Deserialize)]
        struct Header {
            format: Option<String>,
            version: Option<u64>,
        }
        let damaged = |error: serde_json::Error| Refusal::Damaged(error.to_string());
        if !text.trim_start().starts_with('{') {
            return Err(Refusal::Foreign);
        }
        match serde_json::from_str(text).map_err(damaged)? {
            Header { format, .. } if format.as_deref() != Some(FORMAT) => Err(Refusal::Foreign),
            Header { version: Some(version), .. } if version > VERSION => Err(Refusal::Newer(version)),
            Header { version: Some(VERSION), .. } => {
                let model: Self = serde_json::from_str(text).map_err(damaged)?;
                model.checked().map_err(|error| Refusal::Damaged(error.to_string()))
            }
            _ => Err(Refusal::Damaged("it has no version".into())),
        }
    }

    pub fn write(&self) -> String {
        serde_json::to_string(self).expect("all its keys are text")
    }
}
