//! The sums of the likelihood ratio over all earlier times, at a cost that does not grow with their number.
//!
//! Each time is a segment [d, d + e] of a variable u, and each sum is an integral over those segments of a
//! function whose only pole is at u = −λ. Segments at a like distance from the pole form a shell, which keeps
//! one power series in λ. A shell is broken up and sorted anew only when λ has moved by a good share of that
//! distance, which happens often only to the few segments near the pole.

/// Terms of a series, whose ratio is at most 1/5.
const TERMS: usize = 14;
/// The share of a shell's radius by which λ may leave its centre.
const DRIFT: f64 = 1.0 / 6.0;

#[derive(Clone, Copy, Default)]
pub struct Sums {
    /// −ln p(λ) = ∫ du/(u + λ).
    pub log_survival: f64,
    /// −ln R(λ).
    pub log_ratio: f64,
    /// ∫ du/(u + λ)², which times λ is the derivative of −ln R.
    pub steepness: f64,
}

#[derive(Clone, Copy)]
struct Segment {
    survivors: f64,
    events: f64,
}

#[derive(Default)]
struct Shell {
    members: Vec<Segment>,
    /// The λ around which the series runs.
    centre: f64,
    /// A power of four: members joined at one to four times this distance from the pole.
    radius: f64,
    log_survival: f64,
    log_ratio: f64,
    /// ∫ radiusᵏ/(u + centre)ᵏ⁺¹ du, for k from 1.
    moments: [f64; TERMS],
}

#[derive(Default)]
pub struct Segments {
    shells: Vec<Shell>,
    unsorted: Vec<Segment>,
}

impl Segments {
    pub fn push(&mut self, survivors: f64, events: f64) {
        self.unsorted.push(Segment { survivors, events });
    }

    pub fn is_empty(&self) -> bool {
        self.shells.is_empty() && self.unsorted.is_empty()
    }

    /// The sums at λ = `multiplier`, which must be above −min d.
    pub fn at(&mut self, multiplier: f64) -> Sums {
        let Self { shells, unsorted } = self;
        shells.retain_mut(|shell| {
            let holds = (multiplier - shell.centre).abs() <= DRIFT * shell.radius;
            if !holds {
                unsorted.append(&mut shell.members);
            }
            holds
        });
        for segment in unsorted.drain(..) {
            // Clearing the mantissa and the exponent's last bit rounds down to a grid of powers of four.
            let radius = f64::from_bits((segment.survivors + multiplier).to_bits() >> 53 << 53);
            let index = shells.iter().position(|shell| shell.radius == radius).unwrap_or_else(|| {
                shells.push(Shell { centre: multiplier, radius, ..Shell::default() });
                shells.len() - 1
            });
            shells[index].add(segment);
        }
        let mut sums = Sums::default();
        shells.iter().for_each(|shell| shell.add_to(&mut sums, multiplier));
        sums
    }
}

/// 1/k for k from 1.
const RECIPROCALS: [f64; TERMS + 1] = {
    let mut reciprocals = [0.0; TERMS + 1];
    let mut index = 0;
    while index <= TERMS {
        reciprocals[index] = 1.0 / (index + 1) as f64;
        index += 1;
    }
    reciprocals
};

impl Shell {
    fn add(&mut self, segment: Segment) {
        let Segment { survivors, events } = segment;
        let (near, exposed) = (survivors + self.centre, survivors + events);
        let log_survival = (events / near).ln_1p();
        let change = -(events / exposed) * (self.centre / near);
        let of_survivors = match change > -0.5 {
            true => survivors * change.ln_1p(),
            false if survivors > 0.0 => survivors * (log_survival + (survivors / exposed).ln()),
            false => 0.0,
        };
        self.log_survival += log_survival;
        self.log_ratio += of_survivors + events * (self.centre / exposed).ln_1p();

        // The differences of the powers of the two ends, by a recurrence in which nothing cancels.
        let (high, low) = (self.radius / near, self.radius / (near + events));
        let (mut difference, mut term) = (0.0, high * (events / (near + events)));
        for (moment, reciprocal) in self.moments.iter_mut().zip(RECIPROCALS) {
            difference = high * difference + term;
            term *= low;
            *moment += difference * reciprocal;
        }
        self.members.push(segment);
    }

    fn add_to(&self, sums: &mut Sums, multiplier: f64) {
        let shift = multiplier - self.centre;
        let ratio = -shift / self.radius;
        let (mut value, mut slope, mut integral) = (0.0, 0.0, 0.0);
        for (index, moment) in self.moments.iter().enumerate().rev() {
            let derived = moment * (index + 1) as f64;
            value = value * ratio + moment;
            slope = slope * ratio + derived;
            integral = integral * ratio + derived * RECIPROCALS[index + 1];
        }
        sums.log_survival += self.log_survival + ratio * value;
        sums.log_ratio += self.log_ratio - ratio * (self.centre * value + shift * integral);
        sums.steepness += slope / self.radius;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_match_direct_sums_while_the_multiplier_wanders() {
        let (mut segments, mut direct) = (Segments::default(), Vec::new());
        for index in 0..2000 {
            let (survivors, events) = (2001.0 - f64::from(index), 0.01 + f64::from(index % 7) / 7.0);
            segments.push(survivors, events);
            direct.push((survivors, events));
            let multiplier = survivors * (0.999 * (f64::from(index) / 50.0).sin() + 1e-4);
            let sums = segments.at(multiplier);
            let (mut log_survival, mut log_ratio) = (0.0, 0.0);
            for &(d, e) in &direct {
                log_survival -= ((d + multiplier) / (d + e + multiplier)).ln();
                log_ratio += d * (d * (d + e + multiplier) / ((d + e) * (d + multiplier))).ln();
                log_ratio += e * ((d + e + multiplier) / (d + e)).ln();
            }
            assert!((sums.log_survival / log_survival - 1.0).abs() < 1e-9);
            assert!((sums.log_ratio - log_ratio).abs() < 1e-8 * (1.0 + log_ratio));
        }
    }
}
