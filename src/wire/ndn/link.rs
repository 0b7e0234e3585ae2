//! Whole frames: a bare Interest or Data, or a packet of the NDN link protocol (NDNLPv2) around
//! one.

use bytes::Bytes;

use super::{
    Data, Interest, Steering, steering,
    tlv::{self, Element, Reader},
    type_numbers::FRAGMENT,
};
use crate::wire::{Frame, WireError};

const SEQUENCE: u64 = 81;
const FRAG_INDEX: u64 = 82;
const FRAG_COUNT: u64 = 83;
const PIT_TOKEN: u64 = 98;
const NACK: u64 = 800;
const NACK_REASON: u64 = 801;
const CACHE_POLICY: u64 = 820;
const CACHE_POLICY_TYPE: u64 = 821;
const NO_CACHE: u64 = 1;
const CONGESTION_MARK: u64 = 832;
/// The types from here on are cachemu's own, in the range that other NDN software ignores.
const CACHE_HIT: u64 = 900;
const GROUP: u64 = 928;
const SERVER: u64 = 932;
const LABELS: u64 = 936;
const PADDING: u64 = 956;

/// The negative acknowledgement (Nack) header, which marks the enclosed Interest as refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Nack {
    /// The reason code, if the sender gave one.
    pub reason: Option<u64>,
}

impl Nack {
    /// The path is congested.
    pub const CONGESTION: Self = Self { reason: Some(50) };
    /// The nonce has been seen before, which indicates a loop.
    pub const DUPLICATE: Self = Self { reason: Some(100) };
    /// There is no route to the name.
    pub const NO_ROUTE: Self = Self { reason: Some(150) };
}

/// The headers of a link packet. They belong to one hop.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Headers {
    /// The sequence number among the link packets of one sender.
    pub sequence: Option<u64>,
    /// Which fragment this is, from 0.
    pub fragment_index: Option<u64>,
    /// How many fragments the packet has.
    pub fragment_count: Option<u64>,
    /// The Pending Interest Table (PIT) token: from 1 to 32 bytes that the answer must echo.
    pub pit_token: Option<Bytes>,
    /// The Nack header, which is present if the enclosed Interest is being refused.
    pub nack: Option<Nack>,
    /// Whether the producer asks that the Data not be cached.
    pub no_cache: bool,
    /// The congestion mark, which is above zero if a queue on the path was long.
    pub congestion_mark: Option<u64>,
    /// On Data from a router's cache, this is 1 if the cache is the sender's own and 2 if it is
    /// further upstream.
    pub cache_hit: Option<u64>,
    /// The headers that routers use to choose a path.
    pub(crate) steering: Option<Box<Steering>>,
    /// The group of the request, counted from 0, on an Interest to a satellite.
    pub(crate) group: Option<u64>,
    /// The serving satellite's position in the topology, on Data from a satellite's cache.
    pub(crate) server: Option<u64>,
    /// What the placements of the routers on the way say of themselves, in 8 bytes each.
    pub(crate) labels: Option<Bytes>,
    /// The number of zero bytes that pad the frame to a set length.
    pub(crate) padding: Option<u16>,
}

/// What a frame holds.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Body {
    /// An Interest, or a Nack if the headers say so.
    Interest(Interest),
    /// A Data packet.
    Data(Data),
    /// One piece of a packet; see [`Reassembler`](super::Reassembler).
    Fragment(Bytes),
    /// No packet, as in a keep-alive.
    Idle,
}

/// One NDN frame.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Packet {
    /// The link headers, which are empty for a bare packet.
    pub headers: Headers,
    /// The packet inside.
    pub body: Body,
}

impl From<Body> for Packet {
    fn from(body: Body) -> Self {
        let headers = Headers::default();
        Self { headers, body }
    }
}

impl Packet {
    /// Creates a Nack for `interest`.
    pub fn nack(interest: Interest, nack: Nack) -> Self {
        let mut packet = Self::from(Body::Interest(interest));
        packet.headers.nack = Some(nack);
        packet
    }

    /// Decodes a frame that holds exactly one packet.
    pub fn decode(frame: &Frame) -> Result<Self, WireError> {
        match (frame.head(), frame.body()) {
            (whole, empty) if empty.is_empty() => Self::decode_whole(whole),
            (empty, whole) if empty.is_empty() => match Data::decode_fast(frame.clone()) {
                Ok(data) => Ok(Body::Data(data).into()),
                Err(_) => Self::decode_whole(whole),
            },
            _ => {
                Self::decode_split(frame).map_or_else(|| Self::decode_whole(&frame.to_bytes()), Ok)
            }
        }
    }

    fn decode_whole(bytes: &Bytes) -> Result<Self, WireError> {
        if let Some(interest) = Interest::decode_fast(bytes) {
            return Ok(Body::Interest(interest).into());
        }
        if let Some(&first) = bytes.first()
            && ![tlv::INTEREST, tlv::DATA, tlv::LP_PACKET].contains(&first.into())
        {
            return Err(WireError::new(0, format!("no NDN packet starts with {first:02x}")));
        }
        let outer = Reader::new(bytes, 0).only()?;
        if outer.kind != tlv::LP_PACKET {
            return Self::around(Headers::default(), &outer, bytes);
        }
        let (headers, fragment) = Headers::decode(outer.children())?;
        let body = match fragment {
            None => Body::Idle,
            Some(piece) if headers.fragment_count > Some(1) => Body::Fragment(piece.share()),
            Some(whole) => return Self::around(headers, &whole.only_child()?, &whole.share()),
        };
        Ok(Self { headers, body })
    }

    /// Decodes a valid link packet without joining its head and body, if it is split the way that
    /// [`Self::encode`] splits one.
    fn decode_split(frame: &Frame) -> Option<Self> {
        let (head, body, mut start) = (frame.head(), frame.body(), 0);
        let [kind, length] = [(); 2].map(|()| tlv::read_number(head, &mut start, 0).ok());
        if kind? != tlv::LP_PACKET || length? != (head.get(start..)?.len() + body.len()) as u64 {
            return None;
        }
        let fields = match (&head[start..], u16::try_from(body.len()).ok()?.to_be_bytes()) {
            ([fields @ .., 80, length], [0, low @ ..253]) if *length == low => fields,
            ([fields @ .., 80, 0xFD, high, low], length)
                if [*high, *low] == length && body.len() >= 253 =>
            {
                fields
            }
            _ => return None,
        };
        let fields = head.slice_ref(fields);
        let (headers, None) = Headers::decode(Reader::new(&fields, start)).ok()? else {
            return None;
        };
        if headers.fragment_count > Some(1) {
            return None;
        }
        if let Some(interest) = Interest::decode_fast(body) {
            return Some(Self { headers, body: Body::Interest(interest) });
        }
        match Data::decode_fast(frame.inner()) {
            Ok(data) if headers.nack.is_none() => Some(Self { headers, body: Body::Data(data) }),
            _ => Self::around(headers, &Reader::new(body, head.len()).only().ok()?, body).ok(),
        }
    }

    /// Decodes `inner` and attaches `headers` to it. `wire` holds the complete encoding of `inner`.
    #[inline]
    pub(super) fn around(
        headers: Headers,
        inner: &Element,
        wire: &Bytes,
    ) -> Result<Self, WireError> {
        let body = match inner.kind {
            tlv::INTEREST => Body::Interest(Interest::decode(inner)?),
            tlv::DATA if headers.nack.is_none() => Body::Data(Data::decode(inner, wire)?),
            tlv::DATA => return Err(inner.error("a Nack must hold an Interest, not Data")),
            kind => return Err(inner.error(format!("type {kind} is neither Interest nor Data"))),
        };
        Ok(Self { headers, body })
    }

    /// Encodes the packet, as a bare packet if it has no headers. The bytes of a Data packet are
    /// shared, not copied.
    pub fn encode(&self) -> Frame {
        match &self.body {
            Body::Data(data) => self.headers.around_data(data),
            Body::Interest(interest) if self.headers == Headers::default() => {
                interest.encode().into()
            }
            Body::Idle => self.headers.head(None).into(),
            Body::Interest(interest) => self.headers.around_bytes(&interest.encode()),
            Body::Fragment(piece) => {
                [&self.headers.head(Some(piece.len())), &piece[..]].concat().into()
            }
        }
    }
}

impl Body {
    pub(super) fn wire(&self) -> Bytes {
        match self {
            Self::Interest(interest) => interest.encode(),
            Self::Data(data) => data.wire().clone(),
            Self::Fragment(piece) => piece.clone(),
            Self::Idle => Bytes::new(),
        }
    }
}

impl Headers {
    /// Sets the steering headers, or clears them if `steering` is empty.
    pub(crate) fn steered(self, steering: Steering) -> Self {
        Self { steering: (steering != Steering::default()).then(|| steering.into()), ..self }
    }

    /// Adds the padding that makes the frame around a packet of `inner` bytes `length` bytes long,
    /// or as close below that as the headers allow.
    pub(crate) fn padded(mut self, inner: usize, length: usize) -> Self {
        let room = |headers: &Self| length.checked_sub(headers.head(Some(inner)).len() + inner);
        if length > inner {
            self.padding = Some(0);
            self.padding = room(&self).map(|room| room as u16);
            // Padding can lengthen two length fields: its own and the link packet's.
            while self.padding.is_some() && room(&self).is_none() {
                self.padding = self.padding.and_then(|padding| padding.checked_sub(1));
            }
        }
        self
    }

    /// The frame of `data` with these headers.
    pub(crate) fn around_data(&self, data: &Data) -> Frame {
        match *self == Self::default() {
            true => data.frame().clone(),
            false => self.around(data.frame()),
        }
    }

    /// Wraps a bare packet in a link packet with these headers, sharing its bytes.
    pub(crate) fn around(&self, bare: &Frame) -> Frame {
        Frame::around(self.head(Some(bare.len())).into(), bare)
    }

    /// The frame of a small encoded packet with these headers.
    pub(crate) fn around_bytes(&self, inner: &[u8]) -> Frame {
        if *self == Self::default() {
            return inner.to_vec().into();
        }
        let mut head = self.head(Some(inner.len()));
        head.extend(inner);
        head.into()
    }

    /// Encodes a link packet up to the value of its Fragment field. `fragment` is the length of
    /// that value, or `None` for a packet without the field.
    fn head(&self, fragment: Option<usize>) -> Vec<u8> {
        let mut fields = Vec::with_capacity(64);
        self.put(&mut fields);
        fragment.inspect(|length| tlv::put_header(&mut fields, FRAGMENT, *length));
        let mut head = Vec::with_capacity(fields.len() + 64);
        tlv::put_header(&mut head, tlv::LP_PACKET, fields.len() + fragment.unwrap_or(0));
        head.extend(fields);
        head
    }

    fn put(&self, out: &mut Vec<u8>) {
        if let Some(sequence) = self.sequence {
            tlv::put(out, SEQUENCE, &sequence.to_be_bytes());
        }
        if let Some(index) = self.fragment_index {
            tlv::put_integer(out, FRAG_INDEX, index);
        }
        if let Some(count) = self.fragment_count {
            tlv::put_integer(out, FRAG_COUNT, count);
        }
        if let Some(token) = &self.pit_token {
            tlv::put(out, PIT_TOKEN, token);
        }
        if let Some(nack) = self.nack {
            tlv::put_nested(out, NACK, |out| {
                if let Some(reason) = nack.reason {
                    tlv::put_integer(out, NACK_REASON, reason);
                }
            });
        }
        if self.no_cache {
            tlv::put_nested(out, CACHE_POLICY, |out| {
                tlv::put_integer(out, CACHE_POLICY_TYPE, NO_CACHE);
            });
        }
        if let Some(mark) = self.congestion_mark {
            tlv::put_integer(out, CONGESTION_MARK, mark);
        }
        if let Some(hit) = self.cache_hit {
            tlv::put_integer(out, CACHE_HIT, hit);
        }
        self.steering.iter().for_each(|steering| steering.put(out));
        self.group.inspect(|group| tlv::put_integer(out, GROUP, *group));
        self.server.inspect(|server| tlv::put_integer(out, SERVER, *server));
        self.labels.iter().for_each(|labels| tlv::put(out, LABELS, labels));
        if let Some(padding) = self.padding {
            tlv::put(out, PADDING, &vec![0; padding.into()]);
        }
    }

    /// Decodes the headers, and returns them with the Fragment element if there is one.
    fn decode(mut reader: Reader<'_>) -> Result<(Self, Option<Element<'_>>), WireError> {
        let mut headers = Self::default();
        let (mut fragment, mut previous) = (None, 0);
        while let Some(field) = reader.next()? {
            let kind = field.kind;
            if fragment.is_some() {
                return Err(field.error("Fragment must be the last field of a link packet"));
            }
            let is_known = || {
                [NACK, CACHE_POLICY, CONGESTION_MARK, CACHE_HIT, GROUP, SERVER, LABELS, PADDING]
                    .contains(&kind)
                    || steering::KINDS.contains(&kind)
            };
            let repeated = kind == previous && (!is_ignorable(kind) || is_known());
            if kind != FRAGMENT && (kind < previous || repeated) {
                return Err(field.error(format!("header {kind} is repeated or out of order")));
            }
            previous = kind;
            match kind {
                FRAGMENT => fragment = Some(field),
                _ => headers.read(field)?,
            }
        }
        let (index, count) = (headers.fragment_index, headers.fragment_count);
        let (index, count) = (index.unwrap_or(0), count.unwrap_or(1));
        if index >= count {
            let cause = format!("FragIndex {index} is not below FragCount {count}");
            return Err(WireError::new(0, cause));
        }
        if count > 1 && headers.sequence.is_none() {
            return Err(WireError::new(0, "a fragment needs a Sequence"));
        }
        Ok((headers, fragment))
    }

    fn read(&mut self, field: Element) -> Result<(), WireError> {
        let inner = |kind, what| {
            let found = field.children().next_in_order(&[kind])?;
            found.map(|element| element.integer(what)).transpose()
        };
        match field.kind {
            SEQUENCE => self.sequence = Some(u64::from_be_bytes(field.fixed("Sequence")?)),
            FRAG_INDEX => self.fragment_index = Some(field.integer("FragIndex")?),
            FRAG_COUNT => self.fragment_count = Some(field.integer("FragCount")?),
            PIT_TOKEN if (1..=32).contains(&field.value.len()) => {
                self.pit_token = Some(field.share());
            }
            PIT_TOKEN => return Err(field.error("a PIT token must have from 1 to 32 bytes")),
            NACK => {
                let reason = inner(NACK_REASON, "NackReason")?;
                self.nack = Some(Nack { reason });
            }
            CACHE_POLICY => {
                self.no_cache = inner(CACHE_POLICY_TYPE, "CachePolicyType")? == Some(NO_CACHE);
            }
            CONGESTION_MARK => self.congestion_mark = Some(field.integer("CongestionMark")?),
            CACHE_HIT => self.cache_hit = Some(field.integer("CacheHit")?),
            GROUP => self.group = Some(field.integer("Group")?),
            SERVER => self.server = Some(field.integer("Server")?),
            LABELS => self.labels = Some(field.share()),
            PADDING => self.padding = field.value.len().try_into().ok(),
            kind if steering::KINDS.contains(&kind) => {
                self.steering.get_or_insert_default().read(&field)?
            }
            kind if is_ignorable(kind) => {}
            kind => return Err(field.error(format!("header {kind} is unknown and critical"))),
        }
        Ok(())
    }
}

fn is_ignorable(kind: u64) -> bool {
    (800..960).contains(&kind) && kind.is_multiple_of(4)
}
