//! A bounded store, and the eviction policies that every cache in the product shares.

mod capacity;
mod chain;
mod fifo;
mod lfu;
mod policy;
mod random;
mod s3fifo;
mod sieve;
mod store;

pub use capacity::Capacity;
pub use policy::{CacheConfig, Entry, Policies, Policy};
pub use store::Cache;
