//! The survival and the risks at the times that were asked for, as expressions.

use super::query::{doubles, polynomial, Expression, Query};
use super::Target;
use crate::curve::life::GAUSS;
use crate::export::format::{Curve, Exported, Hazard, Increment, Law, Piece, Steps};
use crate::export::format::{LARGEST_EXPONENT, LARGEST_MISS, LEAST_SHARE};
use crate::model::parametric::Family;

/// For 0 ≤ x ≤ 9, the normal law's tail is exp(−x²/2) times this polynomial in 1/(1 + x/4), to ten digits. It
/// interpolates at 13 Chebyshev points.
const NORMAL_TAIL: [f64; 13] = [
    1.337675013329e-5,
    9.942556053162e-2,
    1.02988039455e-1,
    7.308496841103e-2,
    1.663638658337e-1,
    -1.861541196364e-1,
    5.6574307707e-1,
    -7.592828953378e-1,
    8.284929917849e-1,
    -5.743785269345e-1,
    2.258698468459e-1,
    -4.570807287208e-2,
    3.541888096812e-3,
];
const MAX_PANELS: f64 = 400.0;

pub struct Outputs {
    pub columns: Vec<(String, Expression)>,
    /// If risks are sums over nodes: the layer at which each row is joined to those, and their query.
    pub quadrature: Option<(usize, String)>,
}

/// The survival at one time, and each hazard's risk if there are several.
type Answer = (Expression, Vec<Expression>);

/// The template of the survival through a hazard.
fn alive() -> String {
    format!("EXP(-CASE WHEN $a > {LARGEST_EXPONENT} THEN {LARGEST_EXPONENT} ELSE $a END)")
}

struct Cox<'a> {
    stratum: Expression,
    /// By hazard and bin.
    ratios: Vec<Vec<Expression>>,
    pieces: &'a [Piece],
}

impl<'a> Cox<'a> {
    fn new(
        query: &mut Query,
        stratum: &Expression,
        hazards: &[Hazard],
        pieces: &'a [Piece],
        of: &[Expression],
    ) -> Self {
        let mut ratio = |slot: usize| {
            let ratio = query.held_exp(&of[slot]);
            query.named(&ratio)
        };
        let ratios = hazards.iter().map(|own| own.log_ratios.iter().map(|&slot| ratio(slot)).collect()).collect();
        Self { stratum: stratum.clone(), ratios, pieces }
    }

    fn by_stratum(&self, query: &mut Query, options: Vec<Expression>) -> Expression {
        if options.len() > 1 {
            query.choose(&self.stratum, &options)
        } else {
            Expression::sum(options)
        }
    }

    /// After so many pieces.
    fn survival(&self, query: &mut Query, passed: usize) -> Expression {
        let mut terms = Vec::new();
        for (hazard, ratios) in self.ratios.iter().enumerate() {
            for own in self.pieces[..passed].chunk_by(|left, right| left.bins[hazard] == right.bins[hazard]) {
                let total = |stratum: usize| own.iter().map(|piece| piece.strata[stratum].baseline[hazard]).sum();
                let baseline = self.by_stratum(query, doubles(&Vec::from_iter((0..own[0].strata.len()).map(total))));
                terms.push(Expression::joined(" * ", &[ratios[own[0].bins[hazard]].clone(), baseline]));
            }
        }
        let survival = query.fill(&alive(), &[&Expression::sum(terms)]);
        query.named(&survival)
    }

    /// What each hazard's share of the failures in a piece is proportional to.
    fn shares(&self, query: &mut Query, piece: &Piece) -> Vec<Expression> {
        let ratios = Vec::from_iter(self.ratios.iter().zip(&piece.bins).map(|(own, &bin)| &own[bin]));
        let share = |hazard: usize| {
            let integral = |own: &Increment| {
                let terms = own.nodes.iter().map(|node| {
                    let passed = Expression::sum(ratios.iter().zip(&node.at).map(|(ratio, &at)| ratio.times(at)));
                    Expression::written(&alive(), &passed).times(node.weights[hazard])
                });
                Expression::sum(if own.nodes.is_empty() { doubles(&[own.baseline[hazard]]) } else { terms.collect() })
            };
            let least = Vec::from_iter(piece.strata.iter().map(|own| LEAST_SHARE * own.baseline[hazard]));
            let least = self.by_stratum(query, doubles(&least));
            let found = self.by_stratum(query, piece.strata.iter().map(integral).collect());
            let share = query.fill("($c * CASE WHEN $a < $b THEN $b ELSE $a END)", &[&found, &least, ratios[hazard]]);
            query.named(&share)
        };
        (0..ratios.len()).map(share).collect()
    }

    /// The chance of failing in a piece over the sum of its `shares`, or NULL for a unit that is beyond its nodes.
    fn fall(&self, query: &mut Query, place: usize, shares: &[Expression]) -> Expression {
        let (before, after) = (self.survival(query, place), self.survival(query, place + 1));
        let has_nodes = Vec::from_iter(self.pieces[place].strata.iter().map(|own| f64::from(!own.nodes.is_empty())));
        let has_nodes = self.by_stratum(query, has_nodes.into_iter().map(Expression::number).collect());
        let is_met = format!("$d * ABS($a * $c - $a + $b) <= {LARGEST_MISS:E}");
        let template = format!("CASE WHEN $c = 0 THEN 0 WHEN {is_met} THEN ($a - $b) / $c END");
        let fall = query.fill(&template, &[&before, &after, &Expression::sum(shares.to_vec()), &has_nodes]);
        query.named(&fall)
    }

    fn answer(&self, query: &mut Query, time: f64) -> Answer {
        let passed = self.pieces.partition_point(|piece| piece.time <= time);
        let mut gains = vec![Vec::new(); if self.ratios.len() > 1 { self.ratios.len() } else { 0 }];
        for (place, piece) in self.pieces[..passed].iter().enumerate().filter(|_| self.ratios.len() > 1) {
            let shares = self.shares(query, piece);
            let fall = self.fall(query, place, &shares);
            for (gains, share) in gains.iter_mut().zip(shares) {
                gains.push(Expression::joined(" * ", &[fall.clone(), share]));
            }
        }
        (self.survival(query, passed), gains.into_iter().map(Expression::sum).collect())
    }
}

fn steps(query: &mut Query, steps: &Steps, time: &Expression, is_linear: bool) -> Expression {
    let mut options = doubles(&[&[1.0], &steps.survival[..]].concat());
    for (last, times) in steps.times.windows(2).enumerate().filter(|_| is_linear) {
        let slope = (steps.survival[last + 1] - steps.survival[last]) / (times[1] - times[0]);
        let since = Expression::joined(" - ", &[time.clone(), Expression::number(times[0])]);
        options[last + 1] = polynomial(&since, &[steps.survival[last], slope]);
    }
    query.search(time, &steps.times, &options)
}

/// A law's μ, k, and the share that may fail.
struct Predictors([Expression; 3]);

impl Predictors {
    fn new(query: &mut Query, law: &Law, slots: &[Expression]) -> Self {
        let odds = law.cure.map(|cure| query.held_exp(&slots[cure]));
        let failing = odds.map_or(Expression::number(1.0), |odds| query.fill("(1 / (1 + $a))", &[&odds]));
        let all = [slots[law.location].clone(), query.held_exp(&slots[law.log_shape]), failing];
        Self(all.map(|own| query.named(&own)))
    }

    fn standardised(&self, query: &mut Query, family: Family, log_time: &Expression) -> Expression {
        let z = query.fill("($a * ($b - $c))", &[&self.0[1], log_time, &self.0[0]]);
        let (least, most) = match family {
            Family::Weibull => (-36.0, 3.6),
            Family::Lognormal => (-9.0, 9.0),
            Family::Loglogistic => (-36.0, 36.0),
        };
        query.clamped(&z, least, most)
    }

    fn survival(&self, query: &mut Query, family: Family, log_time: &Expression) -> Expression {
        let z = self.standardised(query, family, log_time);
        let own = match family {
            Family::Weibull => query.fill("EXP(-EXP($a))", &[&z]),
            Family::Loglogistic => query.fill("(1 / (1 + EXP($a)))", &[&z]),
            Family::Lognormal => {
                let z = query.named(&z);
                let factor = polynomial(&query.fill("(4 / (4 + ABS($a)))", &[&z]), &NORMAL_TAIL);
                query.fill("ABS(CASE WHEN $a < 0 THEN 1 ELSE 0 END - EXP(-$a * $a / 2) * $b)", &[&z, &factor])
            }
        };
        query.fill("(1 - $a + $a * $b)", &[&self.0[2], &own])
    }
}

/// The density of z; how far below 0 and above 0 it reaches, to 2e-8; and a width that eight Gauss points resolve.
fn density(family: Family) -> (&'static str, [f64; 2], f64) {
    match family {
        Family::Weibull => ("EXP($a - EXP($a))", [18.0, 3.0], 2.0),
        Family::Lognormal => ("(EXP(-$a * $a / 2) / 2.5066282746310007E0)", [6.0, 6.0], 2.5),
        Family::Loglogistic => ("(1 / (2 + EXP($a) + EXP(-$a)))", [18.0, 18.0], 4.0),
    }
}

/// Gauss's rule on equal panels of (0, 1), which are narrow enough for the law with the sharpest shape.
fn nodes(family: Family, shape_ratio: f64) -> String {
    let (_, [below, above], width) = density(family);
    let count = ((below + above) / width * shape_ratio).ceil().clamp(1.0, MAX_PANELS);
    let panels = (0..count as usize).map(|panel| format!("SELECT {panel} AS panel"));
    let points = GAUSS
        .iter()
        .flat_map(|&(node, weight)| [(-node, weight), (node, weight)])
        .map(|(node, weight)| format!("SELECT {:E} AS node, {:E} AS weight", (1.0 + node) / 2.0, weight / 2.0 / count));
    let (panels, points) = (Vec::from_iter(panels).join(" UNION ALL "), Vec::from_iter(points).join(" UNION ALL "));
    format!(
        "SELECT (panel + node * EXP(0)) / {count} AS lsv_node, weight * EXP(0) AS lsv_weight \
         FROM ({panels}) panels CROSS JOIN ({points}) points"
    )
}

/// One node's term of a cause's risk: the integral, over its own z, of its density and the others' survival.
fn risk(query: &mut Query, family: Family, laws: &[Predictors], cause: usize, time: f64, layer: usize) -> Expression {
    let ((template, [below, above], _), [location, shape, failing]) = (density(family), &laws[cause].0);
    let [node, weight] = ["lsv_node", "lsv_weight"].map(|name| Expression::column(name.into(), layer));
    let end = laws[cause].standardised(query, family, &Expression::number(time.ln()));
    let end = query.clamped(&end, -36.0, above);
    let width = query.fill("($b + CASE WHEN $a > 0 THEN $a ELSE 0 END)", &[&end, &Expression::number(below)]);
    let z = query.fill("($a - $b * $c)", &[&end, &width, &node]);
    let z = query.named(&z);
    let log_time = query.fill("($a + $b / $c)", &[location, &z, shape]);
    let mut factors = vec![weight, width, failing.clone(), query.fill(template, &[&z])];
    for (_, other) in laws.iter().enumerate().filter(|other| other.0 != cause) {
        factors.push(other.survival(query, family, &log_time));
    }
    Expression::joined(" * ", &factors)
}

pub fn outputs(query: &mut Query, model: &Exported, slots: &[Expression], target: &Target) -> Outputs {
    let (times, mut quadrature) = (model.about.times.iter().copied(), None);
    let answers: Vec<Answer> = match &model.curve {
        Curve::Cox { stratum, hazards, pieces } => {
            let cox = Cox::new(query, &slots[*stratum], hazards, pieces, slots);
            times.map(|time| cox.answer(query, time)).collect()
        }
        Curve::Accelerated { stratum, log_ratio, is_linear, baselines, .. } => {
            let ratio = query.held_exp(&slots[*log_ratio]);
            let ratio = query.named(&ratio);
            let answer = |time: f64| {
                let own = query.fill("($a / $b)", &[&Expression::number(time), &ratio]);
                let options = Vec::from_iter(baselines.iter().map(|each| steps(query, each, &own, *is_linear)));
                (query.choose(&slots[*stratum], &options), Vec::new())
            };
            times.map(answer).collect()
        }
        &Curve::Law { family, ref hazards } => {
            let laws = Vec::from_iter(hazards.iter().map(|law| Predictors::new(query, law, slots)));
            if laws.len() > 1 {
                query.layers.push(Vec::new());
                quadrature = Some((query.layers.len(), nodes(family, target.shape_ratio)));
            }
            let answer = |time: f64| {
                if time == 0.0 {
                    return (doubles(&[1.0]).remove(0), vec![Expression::sum([]); laws.len()]);
                }
                let each = laws.iter().map(|law| law.survival(query, family, &Expression::number(time.ln())));
                let survival = Expression::joined(" * ", &Vec::from_iter(each));
                let risks = quadrature.iter().flat_map(|own| (0..laws.len()).map(|cause| (cause, own.0)));
                (survival, risks.map(|(cause, layer)| risk(query, family, &laws, cause, time, layer)).collect())
            };
            times.map(answer).collect()
        }
    };
    let mut columns =
        Vec::from_iter(answers.iter().zip(1..).map(|(own, time)| (format!("survival_{time}"), own.0.clone())));
    for cause in 0..model.about.causes.len() {
        let hazard = model.curve.causes().iter().position(|&own| own == cause);
        for ((survival, risks), time) in answers.iter().zip(1..) {
            let risk = match hazard {
                None => Expression::sum([]),
                Some(hazard) => risks.get(hazard).cloned().unwrap_or_else(|| Expression::written("(1 - $a)", survival)),
            };
            columns.push((format!("risk_{}_{time}", cause + 1), risk));
        }
    }
    Outputs { columns, quadrature }
}
