//! Asks the processor for the memory that the next batch of events will need.
//!
//! In a large network every event starts with several cache misses. Taken one by one they cost more
//! than the event's own work, but here the processor overlaps them.

use super::{
    queue::Packed,
    task::Tasks,
    world::{Pending, World},
};

/// A partition with fewer nodes than this fits in the cache anyway.
pub(super) const MIN_NODES: usize = 1_000;
const CACHE_LINE: usize = 64;
/// Only so much of a task is fetched, since an event seldom reads all of a large one.
const MAX_TASK_BYTES: usize = 1_024;

#[inline(always)]
fn prefetch<T>(address: *const T) {
    branches::prefetch_read_data::<T, 0>(address);
}

#[inline(never)]
pub(super) fn prefetch_batch(world: &World, tasks: &Tasks) {
    let timer_of = |item: &Packed| match world.queue.get(item.slot()?)? {
        Pending::Timer { node, .. } => Some((*node, None)),
        _ => None,
    };
    for item in world.queue.wheel.batch().iter().rev().map(|entry| &entry.item) {
        let Some((node, link)) = item.receiver(&world.model.network).or_else(|| timer_of(item))
        else {
            continue;
        };
        let position = world.partitioning.position(node);
        let counters =
            world.tally.counters.as_ptr().wrapping_add(world.nodes[position].counters as usize);
        prefetch(counters);
        item.frame.iter().for_each(|frame| prefetch(frame.as_ptr()));
        if let Some((start, length)) = tasks.memory_of(position) {
            let offsets = (0..length.min(MAX_TASK_BYTES) + CACHE_LINE - 1).step_by(CACHE_LINE);
            offsets.for_each(|offset| prefetch(start.wrapping_add(offset)));
        }
        if let Some(way) = link {
            prefetch(&world.traffic[world.partitioning.incoming(way)]);
            prefetch(world.state.way(way));
            prefetch(world.transmitter(way.reverse()));
        }
    }
}
