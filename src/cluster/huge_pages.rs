//! Turns transparent huge pages off for a run with many partitions.
//!
//! The allocator gives each thread several huge pages of its own, which take about 10 MB however
//! little of them is used. They speed up a large partition, but among many small ones they would be
//! most of the run's memory.

const MAX_PARTITIONS: usize = 8;

/// Workers that this process starts later inherit the setting.
pub(super) fn limit_for(partitions: usize) {
    if partitions > MAX_PARTITIONS {
        #[cfg(target_os = "linux")]
        let _ = rustix::thread::disable_transparent_huge_pages(true);
    }
}
