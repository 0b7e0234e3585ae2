//! Placements, which decide whether a router caches the Data that passes it.

use std::sync::Arc;

use bytes::Bytes;

use crate::{cache::Capacity, engine::Context, random::Random, wire::ndn::Data};

/// The time window of ProbCache, which its paper sets to 10.
const TIME_WINDOW: f64 = 10.0;
/// In the place of the server's label, this means that the Data is not from a labelled cache.
const NO_LABEL: u64 = u64::MAX;

/// The value of the link header Labels, which is a row of 8-byte numbers. On an Interest they are the
/// labels of the routers that it has passed. On Data the first is that of its server.
///
/// Most packets have none, and the box keeps this small for them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Labels(Option<Box<Bytes>>);

impl Labels {
    #[inline]
    pub(crate) fn from_header(value: Option<&Bytes>) -> Self {
        Self(value.map(|bytes| bytes.clone().into()))
    }

    #[inline]
    pub(crate) fn to_header(&self) -> Option<Bytes> {
        self.0.as_deref().cloned()
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    fn bytes(&self) -> &[u8] {
        self.0.as_deref().map_or(&[], |bytes| bytes)
    }

    fn iter(&self) -> impl DoubleEndedIterator<Item = u64> + Clone {
        self.bytes().as_chunks().0.iter().map(|word| u64::from_be_bytes(*word))
    }

    #[cold]
    fn extended(&self, word: u64) -> Self {
        Self(Some(Box::new([self.bytes(), &word.to_be_bytes()].concat().into())))
    }

    /// These labels, and then a router's own if it has one.
    #[inline(always)]
    pub(crate) fn and(self, label: Option<u64>) -> Self {
        label.map(|label| self.extended(label.min(NO_LABEL - 1))).unwrap_or(self)
    }

    /// Like [`Self::and`], for Data that a router passes on.
    #[inline(always)]
    pub(crate) fn passed_on(&self, label: Option<u64>) -> Self {
        match (&self.0, label) {
            (None, None) => Self(None),
            (None, Some(_)) => self.extended(NO_LABEL).and(label),
            (Some(_), _) => self.clone().and(label),
        }
    }
}

/// Data that has come to a router, on its way to a consumer.
#[derive(Debug)]
pub struct Delivery<'a> {
    /// The packet.
    pub data: &'a Data,
    /// Whether it comes straight from the cache or the producer that served it.
    pub is_first_hop: bool,
    /// A random stream of this router.
    pub random: &'a mut Random,
    pub(crate) of_data: &'a Labels,
    pub(crate) of_interest: &'a Labels,
}

impl Delivery<'_> {
    /// The label of the router whose cache has served the Data, if one has.
    pub fn server(&self) -> Option<u64> {
        self.of_data.iter().next().filter(|label| *label != NO_LABEL)
    }

    /// The labels of the routers between the server and this one, in the order of the Data's way.
    pub fn upstream(&self) -> impl DoubleEndedIterator<Item = u64> + Clone {
        let mut labels = self.of_data.iter();
        labels.next();
        labels
    }

    /// The labels of the routers that the Data has yet to pass, in that order. If several consumers
    /// wait, these lie on the way to the one that has waited longest.
    pub fn downstream(&self) -> impl DoubleEndedIterator<Item = u64> + Clone {
        self.of_interest.iter().rev()
    }
}

/// Decides which Data a router caches.
/// [`Registry::with_placement`](crate::Registry::with_placement) adds a placement.
pub trait Placement {
    /// Whether the router caches this Data.
    fn keeps(&mut self, delivery: &mut Delivery<'_>) -> bool;

    /// A number below `u64::MAX` that tells the other routers on a path about this one, such as its
    /// capacity. It adds 8 bytes to each packet on every later hop. The router asks this once, and one
    /// without a cache has no label.
    fn label(&self) -> Option<u64> {
        None
    }
}

pub(crate) type MakePlacement = Arc<dyn Fn(&Context, Capacity) -> Box<dyn Placement> + Send + Sync>;

/// Caches each packet with a fixed probability.
pub(super) struct Chance(pub(super) f64);

impl Placement for Chance {
    fn keeps(&mut self, delivery: &mut Delivery<'_>) -> bool {
        delivery.random.chance(self.0)
    }
}

/// Leaves a copy one hop down from the server.
pub(super) struct Down;

impl Placement for Down {
    fn keeps(&mut self, delivery: &mut Delivery<'_>) -> bool {
        delivery.is_first_hop
    }
}

/// The extended ProbCache of Psaras, Chai and Pavlou (IEEE TPDS, 2014), with the path's capacity
/// summed as Icarus does it. The label is twice the capacity, plus 1 if that is in bytes.
pub(super) struct ProbCache(u64);

impl ProbCache {
    pub(super) fn new(capacity: Capacity) -> Self {
        Self(capacity.limit().min(1 << 62) * 2 + u64::from(matches!(capacity, Capacity::Bytes(_))))
    }
}

impl Placement for ProbCache {
    fn keeps(&mut self, delivery: &mut Delivery<'_>) -> bool {
        // A capacity in bytes counts as the packets of this size that fit in it.
        let size = delivery.data.wire().len() as u64;
        let packets = |label: u64| (label / 2 / if label % 2 == 1 { size } else { 1 }) as f64;
        let previous = delivery.upstream().next_back().or(delivery.server());
        let onwards = previous.into_iter().chain([self.0]).chain(delivery.downstream());
        let room: f64 = onwards.map(packets).sum();
        // The paper calls these x and c.
        let passed = delivery.upstream().count() + 1;
        let caches = delivery.server().iter().count() + passed + delivery.downstream().count();
        let weight = libm::pow(passed as f64 / caches as f64, caches as f64);
        delivery.random.unit() < room / (TIME_WINDOW * packets(self.0)) * weight
    }

    fn label(&self) -> Option<u64> {
        Some(self.0)
    }
}

/// "Cache less for more" of Chai, He, Psaras and Pavlou (IFIP Networking, 2012). Of equal routers, the
/// one nearest the consumer keeps the Data. The label has the router's betweenness, and in its last 16
/// bits the size of the largest packet that the router can hold.
pub(super) struct MostCentral(u64);

impl MostCentral {
    pub(super) fn new(betweenness: u64, capacity: Capacity) -> Self {
        let largest = if let Capacity::Bytes(bytes) = capacity { bytes } else { u64::MAX };
        Self(betweenness << 16 | largest.min(0xFFFF))
    }
}

impl Placement for MostCentral {
    fn keeps(&mut self, delivery: &mut Delivery<'_>) -> bool {
        let (own, size) = (self.0 >> 16, delivery.data.wire().len().min(0xFFFF) as u64);
        let rival = |label: u64| (label & 0xFFFF >= size).then_some(label >> 16);
        delivery.upstream().filter_map(rival).all(|other| other <= own)
            && delivery.downstream().filter_map(rival).all(|other| other < own)
    }

    fn label(&self) -> Option<u64> {
        Some(self.0)
    }
}
