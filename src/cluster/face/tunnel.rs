//! The UDP sockets at the two ends of a tunnel.
//!
//! Each source address and port is a flow. It has a socket of its own towards the target, as it
//! would behind a NAT, so the target can tell its clients apart.

use std::{
    io,
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard},
};

use bytes::Bytes;
use rustc_hash::FxHashMap;
use rustix::net::{SendFlags, send, sendto};
use tokio::{net::UdpSocket, runtime::Handle, task::JoinSet};

use super::{connection::Intake, listeners::bind_udp};
use crate::{
    cluster::quic::local_address_for,
    engine::{Face, NodeId, Path},
    wire::outside::Datagram,
};

/// A new flow beyond this number takes the place of the one that has been idle for longest.
const MAX_FLOWS: usize = 512;
const MAX_DATAGRAM: usize = 1 << 16;

struct Flow {
    source: SocketAddr,
    /// The value of [`Flows::uses`] at its last datagram.
    last_use: u64,
    /// The socket towards the target, and the task that reads it until the set is dropped.
    upstream: Option<(Arc<UdpSocket>, JoinSet<()>)>,
}

#[derive(Default)]
struct Flows {
    numbers: FxHashMap<SocketAddr, u32>,
    by_number: FxHashMap<u32, Flow>,
    next_number: u32,
    uses: u64,
}

impl Flows {
    fn number_of(&mut self, source: SocketAddr) -> u32 {
        if !self.numbers.contains_key(&source) {
            let idlest = self.by_number.iter().min_by_key(|(_, flow)| flow.last_use);
            if let Some((&number, flow)) = idlest.filter(|_| self.numbers.len() == MAX_FLOWS) {
                self.numbers.remove(&flow.source);
                self.by_number.remove(&number);
            }
            self.numbers.insert(source, self.next_number);
            self.by_number.insert(self.next_number, Flow { source, last_use: 0, upstream: None });
            self.next_number = self.next_number.wrapping_add(1);
        }
        let number = self.numbers[&source];
        self.use_flow(number);
        number
    }

    fn use_flow(&mut self, number: u32) -> Option<&mut Flow> {
        let flow = self.by_number.get_mut(&number)?;
        self.uses += 1;
        flow.last_use = self.uses;
        Some(flow)
    }
}

pub(super) struct TunnelSockets {
    pub(super) name: String,
    pub(super) index: u16,
    pub(super) ends: [NodeId; 2],
    /// This is `None` if the tunnel's far end echoes.
    pub(super) target: Option<SocketAddr>,
    pub(super) intake: Intake,
}

/// A tunnel whose socket is open.
pub(super) struct OpenTunnel {
    settings: TunnelSockets,
    listener: UdpSocket,
    flows: Mutex<Flows>,
    has_warned: std::sync::Once,
    runtime: Handle,
}

impl TunnelSockets {
    /// Starts to listen, and returns the address that was bound. It must be called within the runtime.
    pub(super) fn open(self, address: SocketAddr) -> io::Result<(Arc<OpenTunnel>, SocketAddr)> {
        let listener = bind_udp(address)?;
        let (bound, flows, has_warned) =
            (listener.local_addr()?, Mutex::default(), std::sync::Once::new());
        let runtime = Handle::current();
        let tunnel = Arc::new(OpenTunnel { settings: self, listener, flows, has_warned, runtime });
        tokio::spawn(tunnel.clone().read_sources());
        Ok((tunnel, bound))
    }
}

impl OpenTunnel {
    fn flows(&self) -> MutexGuard<'_, Flows> {
        self.flows.lock().expect("no holder panics")
    }

    fn warn_once(&self, error: &io::Error) {
        let TunnelSockets { name, target, .. } = &self.settings;
        let Some(target) = target else { return };
        self.has_warned
            .call_once(|| tracing::warn!("tunnel {name} cannot reach {target}: {error}"));
    }

    async fn enter(&self, flow: u32, is_reply: bool, payload: &[u8]) {
        let TunnelSockets { index, ends, intake, .. } = &self.settings;
        let frame = Datagram::wrap(*index, flow, is_reply, Bytes::copy_from_slice(payload));
        intake.deliver(Path::Face(ends[usize::from(is_reply)], Face::INTERNAL), frame).await;
    }

    async fn read_sources(self: Arc<Self>) {
        let mut buffer = vec![0; MAX_DATAGRAM];
        loop {
            let Ok((length, source)) = self.listener.recv_from(&mut buffer).await else { continue };
            let flow = self.flows().number_of(source);
            self.enter(flow, false, &buffer[..length]).await;
        }
    }

    async fn read_target(self: Arc<Self>, flow: u32, socket: Arc<UdpSocket>) {
        let mut buffer = vec![0; MAX_DATAGRAM];
        loop {
            match socket.recv(&mut buffer).await {
                Ok(length) => self.enter(flow, true, &buffer[..length]).await,
                Err(error) => self.warn_once(&error),
            }
        }
    }

    fn connect(
        self: &Arc<Self>,
        flow: u32,
        target: SocketAddr,
    ) -> io::Result<(Arc<UdpSocket>, JoinSet<()>)> {
        let _context = self.runtime.enter();
        let (socket, mut task) = (Arc::new(bind_udp(local_address_for(target))?), JoinSet::new());
        rustix::net::connect(&socket, &target)?;
        task.spawn(self.clone().read_target(flow, socket.clone()));
        Ok((socket, task))
    }

    /// Hands a datagram that has crossed the tunnel to its program. It is lost if its flow has been
    /// forgotten, or if the socket has no room.
    pub(super) fn exit(self: &Arc<Self>, header: Datagram, payload: &[u8]) {
        let mut flows = self.flows();
        let Some(Flow { source, upstream, .. }) = flows.use_flow(header.flow) else { return };
        if header.reply {
            let _ = sendto(&self.listener, payload, SendFlags::empty(), &*source);
            return;
        }
        if let (None, Some(target)) = (&upstream, self.settings.target) {
            *upstream = self.connect(header.flow, target).inspect_err(|it| self.warn_once(it)).ok();
        }
        if let Some(Err(error)) =
            upstream.as_ref().map(|it| send(&it.0, payload, SendFlags::empty()))
        {
            self.warn_once(&error.into());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_table_forgets_the_flow_that_has_been_idle_for_longest() {
        let (mut flows, source) = (Flows::default(), |port| ([127, 0, 0, 1], port).into());
        (0..MAX_FLOWS as u16)
            .for_each(|port| assert_eq!(flows.number_of(source(port)), u32::from(port)));
        flows.use_flow(0);
        assert_eq!(flows.number_of(source(9_999)), MAX_FLOWS as u32);
        assert!(flows.use_flow(0).is_some() && flows.use_flow(1).is_none());
        assert_eq!((flows.numbers.len(), flows.by_number.len()), (MAX_FLOWS, MAX_FLOWS));
    }
}
