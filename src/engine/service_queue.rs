//! The frames that wait for a node whose work takes time.

use std::collections::VecDeque;

use super::delivery::Delivery;
use crate::units::{Span, Time};

/// A first-in, first-out queue with one server and a fixed service time.
#[derive(Debug, Default)]
pub(super) struct ServiceQueue {
    pub(super) service_time: Span,
    /// The frames with their times of arrival. The first one is being served.
    pub(super) waiting: VecDeque<(Time, Delivery)>,
    /// When the service of the first frame began, and the slot of the event that ends it.
    pub(super) in_service: Option<(Time, u32)>,
}

impl ServiceQueue {
    pub(super) fn frames(&self) -> impl Iterator<Item = &Delivery> {
        self.waiting.iter().map(|(_, delivery)| delivery)
    }
}
