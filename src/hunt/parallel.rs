//! Trying candidates on several threads, with the result that trying them in order would give.

use std::{
    sync::{
        Mutex,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    thread,
};

use crate::cluster::STACK;

/// Returns the lowest position below `count` for which `attempt` has a result, with that result.
///
/// `attempt` also gets a function that tells whether its result is no longer needed. No candidate is
/// begun once `may_begin` is false.
pub(super) fn first_result<T: Send>(
    (count, jobs): (usize, usize),
    may_begin: impl Fn() -> bool + Sync,
    attempt: impl Fn(usize, &dyn Fn() -> bool) -> Option<T> + Sync,
) -> Option<(usize, T)> {
    let (next, limit, results) =
        (AtomicUsize::new(0), AtomicUsize::new(count), Mutex::new(Vec::new()));
    let work = || {
        while may_begin()
            && let position = next.fetch_add(1, Relaxed)
            && position < limit.load(Relaxed)
        {
            if let Some(result) = attempt(position, &|| position > limit.load(Relaxed)) {
                limit.fetch_min(position, Relaxed);
                results.lock().expect("no holder panics").push((position, result));
            }
        }
    };
    thread::scope(|scope| {
        let start = |_| thread::Builder::new().stack_size(STACK).spawn_scoped(scope, work).ok();
        if (0..jobs.min(count)).map_while(start).count() == 0 {
            work();
        }
    });
    results
        .into_inner()
        .expect("no holder panics")
        .into_iter()
        .min_by_key(|(position, _)| *position)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_earlier_result_wins_even_if_it_comes_later() {
        let later_is_done = AtomicUsize::new(0);
        let attempt = |position, _: &dyn Fn() -> bool| {
            while position == 1 && later_is_done.load(Relaxed) == 0 {
                thread::yield_now();
            }
            later_is_done.fetch_add(usize::from(position == 5), Relaxed);
            [1, 5].contains(&position).then_some(10 * position)
        };
        assert_eq!(first_result((100, 3), || true, attempt), Some((1, 10)));
    }
}
