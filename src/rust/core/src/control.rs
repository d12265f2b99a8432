//! How a computation is spread over threads, watched and stopped.

use crate::error::{Error, Result};
use pulp::Arch;
use rayon::prelude::*;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::Mutex;

/// Rows that a loop may handle between two looks at the stop flag.
pub const ROWS_BETWEEN_CHECKS: usize = 1 << 16;
const UNSHARED: &str = "only one task has this slot";

/// Shared by the threads that work and the one that watches them.
pub struct Control {
    pub(crate) arch: Arch,
    stopped: AtomicBool,
    done: AtomicUsize,
    planned: AtomicUsize,
    is_guessed: AtomicBool,
}

impl Default for Control {
    fn default() -> Self {
        Self::new(true)
    }
}

impl Control {
    /// With `vectorised`, uses the widest vector instructions that this processor has.
    pub fn new(vectorised: bool) -> Self {
        Self {
            arch: if vectorised { Arch::new() } else { Arch::Scalar },
            stopped: AtomicBool::new(false),
            done: AtomicUsize::new(0),
            planned: AtomicUsize::new(0),
            is_guessed: AtomicBool::new(false),
        }
    }

    /// Compiles `work`, which must be `inline(always)`, with the wider instructions. A closure that went straight to
    /// `dispatch` would be called through a shim without them.
    pub(crate) fn vectorised<T>(&self, work: impl FnOnce() -> T) -> T {
        self.arch.dispatch(work)
    }

    /// The name of the instruction set in use.
    pub fn instructions(&self) -> &'static str {
        match self.arch {
            #[cfg(all(target_arch = "x86_64", feature = "avx512"))]
            Arch::V4(_) => "AVX-512",
            #[cfg(target_arch = "x86_64")]
            Arch::V3(_) => "AVX2",
            #[cfg(target_arch = "aarch64")]
            Arch::Neon(_) => "NEON",
            _ => "portable",
        }
    }

    pub fn stop(&self) {
        self.stopped.store(true, Relaxed);
    }

    /// Fails once `stop` has been called.
    pub fn check(&self) -> Result<()> {
        match self.stopped.load(Relaxed) {
            true => Err(Error::Interrupted),
            false => Ok(()),
        }
    }

    /// Calls `check` on every `ROWS_BETWEEN_CHECKS`th row of a loop.
    #[inline]
    pub(crate) fn check_at(&self, row: usize) -> Result<()> {
        match row % ROWS_BETWEEN_CHECKS {
            0 => self.check(),
            _ => Ok(()),
        }
    }

    /// The share of the planned work that is done.
    pub fn progress(&self) -> f64 {
        let share = self.done.load(Relaxed) as f64 / self.planned.load(Relaxed).max(1) as f64;
        match self.is_guessed.load(Relaxed) && share > 0.6 {
            // Work that outlasts the guess still moves the bar.
            true => 1.0 - 0.16 / (share - 0.2),
            false => share.min(1.0),
        }
    }

    /// Announces `steps` steps of work. The outermost caller comes first, and only its plan counts.
    pub(crate) fn plan(&self, steps: usize) -> Plan<'_> {
        let counts = self.planned.compare_exchange(0, steps, Relaxed, Relaxed).is_ok();
        Plan(counts.then_some(&self.done))
    }

    /// As `plan`, for a search that may take more steps.
    pub(crate) fn guess(&self, steps: usize) -> Plan<'_> {
        let plan = self.plan(steps);
        self.is_guessed.fetch_or(plan.0.is_some(), Relaxed);
        plan
    }

    /// Runs `task` for each index on the current thread pool. Results come in the order of the indices.
    pub(crate) fn map<T: Send>(&self, count: usize, task: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
        let plan = self.plan(count);
        self.map_unplanned(count, |index| task(index).inspect(|_| plan.advance()))
    }

    /// As `map`, for one of several passes, which says nothing of the progress of the whole.
    pub(crate) fn map_unplanned<T: Send>(
        &self,
        count: usize,
        task: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let slots = Vec::from_iter((0..count).map(|_| Mutex::new(None)));
        self.each(count, &|index| task(index).map(|found| *slots[index].lock().expect(UNSHARED) = Some(found)))?;
        Ok(slots.into_iter().filter_map(|slot| slot.into_inner().expect(UNSHARED)).collect())
    }

    /// Not generic: a copy of rayon's code for each caller would be a fifth of all that the crate compiles.
    fn each(&self, count: usize, task: &(dyn Fn(usize) -> Result<()> + Sync)) -> Result<()> {
        (0..count).into_par_iter().with_max_len(1).try_for_each(|index| self.check().and_then(|()| task(index)))
    }
}

/// Counts finished steps towards `Control::progress`.
pub(crate) struct Plan<'a>(Option<&'a AtomicUsize>);

impl Plan<'_> {
    pub fn advance(&self) {
        if let Some(done) = self.0 {
            done.fetch_add(1, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_outermost_map_counts_as_progress() {
        let control = Control::default();
        let outer = control.plan(4);
        assert_eq!(control.map(3, Ok), Ok(vec![0, 1, 2]));
        outer.advance();
        assert_eq!(control.progress(), 0.25);
    }

    #[test]
    fn a_search_that_outlasts_its_guess_keeps_moving() {
        let control = Control::default();
        let (plan, mut last) = (control.guess(10), 0.0);
        for _ in 0..40 {
            plan.advance();
            assert!(last < control.progress() && control.progress() < 0.96);
            last = control.progress();
        }
    }

    #[test]
    #[cfg(target_arch = "aarch64")]
    fn arm_processors_take_the_vector_path() {
        assert_eq!(Control::default().instructions(), "NEON");
    }

    #[test]
    fn a_stopped_map_fails() {
        let control = Control::default();
        control.stop();
        assert_eq!(control.map(3, Ok), Err(Error::Interrupted));
    }
}
