//! The root of a rising function of one number.

const MAX_ITERATIONS: usize = 200;

/// The root of `gap`, which rises, to within `tolerance`. It is sought outwards from `guess`, by steps that double, and
/// is infinite if there is none within `reach` of that.
pub fn rising_root<E>(
    mut gap: impl FnMut(f64) -> Result<f64, E>,
    guess: f64,
    reach: f64,
    tolerance: f64,
) -> Result<f64, E> {
    let mut near = (guess, gap(guess)?);
    let mut step = if near.1 < 0.0 { 1.0 } else { -1.0 };
    let mut far = (guess + step, gap(guess + step)?);
    while (far.1 < 0.0) == (near.1 < 0.0) {
        if step.abs() >= reach {
            return Ok(step * f64::INFINITY);
        }
        step = (2.0 * step).clamp(-reach, reach);
        (near, far) = (far, (guess + step, gap(guess + step)?));
    }
    // The Illinois form of the false position, with bisection where an end is infinite.
    for _ in 0..MAX_ITERATIONS {
        let share = far.1 / (far.1 - near.1);
        let place = far.0 + (near.0 - far.0) * if near.1.is_finite() && far.1.is_finite() { share } else { 0.5 };
        let next = (place, gap(place)?);
        near = if (next.1 < 0.0) == (far.1 < 0.0) { (near.0, near.1 / 2.0) } else { far };
        far = next;
        if far.1.abs() <= tolerance * 1e-2 || (far.0 - near.0).abs() <= tolerance {
            break;
        }
    }
    Ok(far.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_root_is_found_on_either_side_or_is_infinite() {
        let root = |gap: fn(f64) -> f64| rising_root(|place| Ok::<_, ()>(gap(place)), 0.0, 100.0, 1e-12).unwrap();
        assert!((root(|place| place.exp() - 1e6) - 1e6_f64.ln()).abs() < 1e-10);
        assert!((root(|place| (place + 40.0).max(0.0).ln()) + 39.0).abs() < 1e-10);
        assert_eq!(root(|place| place.tanh() - 2.0), f64::INFINITY);
    }
}
