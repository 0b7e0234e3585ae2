//! Work that takes time. A node with a service time handles its frames one after another, each when
//! its service ends. Its timers and commands do not wait.

use super::{
    NodeId, Path,
    delivery::Delivery,
    net_metrics as net,
    service_queue::ServiceQueue,
    world::{Pending, World},
};
use crate::units::{Span, Time};

impl World {
    fn service(&mut self, node: NodeId) -> &mut ServiceQueue {
        self.services.entry(node).or_default()
    }

    /// Sets a node's service time, or with `None` gives it that of the topology. The new time also
    /// applies to the frame that is being served.
    pub(super) fn set_service_time(&mut self, node: NodeId, time: Option<Span>) {
        self.service(node).service_time = time.unwrap_or(self.model.program(node).service_time);
        match self.service(node).in_service {
            Some((began, slot)) => {
                self.queue.cancel(slot);
                self.schedule_end_of_service(node, began);
            }
            None => self.serve_next(node),
        }
        self.update_interception(node);
    }

    /// Queues a frame, or drops it if the queue is full. The result says that there is no node to
    /// poll.
    pub(super) fn enqueue(&mut self, node: NodeId, delivery: Delivery) -> Option<NodeId> {
        let is_full = self.service(node).waiting.len() > self.model.program(node).service_queue;
        // A node must always learn that a face has closed.
        let closes_face = matches!(&delivery, Delivery::FromFace(.., frame) if frame.is_empty());
        if is_full && !closes_face {
            return self.drop_delivery(&delivery, net::BY_BUSY);
        }
        let now = self.now;
        self.service(node).waiting.push_back((now, delivery));
        if self.service(node).in_service.is_none() {
            self.serve_next(node);
        }
        None
    }

    /// Ends the service of a node's first frame, and returns the node to poll.
    pub(super) fn finish_service(&mut self, node: NodeId) -> Option<NodeId> {
        let (_, delivery) = self.service(node).waiting.pop_front()?;
        self.serve_next(node);
        self.hand_over(delivery)
    }

    /// Drops the frames that wait for a node, because it has gone down or lost its state.
    pub(super) fn clear_service_queue(&mut self, node: NodeId) {
        let Some(service) = self.services.get_mut(&node) else { return };
        let waiting = std::mem::take(&mut service.waiting);
        service.in_service.inspect(|(_, slot)| self.queue.cancel(*slot));
        for (_, delivery) in waiting {
            match delivery {
                Delivery::FromFace(node, face, frame) if frame.is_empty() => {
                    self.schedule_command(node, Pending::Outside(Path::Face(node, face), frame))
                }
                _ => _ = self.drop_delivery(&delivery, net::BY_DOWN),
            }
        }
        self.serve_next(node);
    }

    /// Begins to serve the first frame. A node without a service time needs no queue once that is
    /// empty.
    fn serve_next(&mut self, node: NodeId) {
        let service = self.service(node);
        service.in_service = None;
        match service.waiting.front() {
            Some(&(arrived, _)) => {
                if self.now >= self.model.warmup_end {
                    self.add(node, net::SERVICE_WAIT.nanos, (self.now - arrived).as_nanos());
                    self.add(node, net::SERVICE_WAIT.weight, 1_000_000);
                }
                self.schedule_end_of_service(node, self.now);
            }
            None if service.service_time == Span::ZERO => {
                self.services.remove(&node);
                self.update_interception(node);
            }
            None => {}
        }
    }

    fn schedule_end_of_service(&mut self, node: NodeId, began: Time) {
        let at = (began + self.service(node).service_time).max(self.now);
        let stamp = self.node_mut(node).source.stamp();
        let slot = self.queue.push(at, stamp, Pending::Served(node));
        self.service(node).in_service = Some((began, slot));
    }
}
