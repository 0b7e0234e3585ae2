//! ControlParameters and ControlResponse, from the management protocol of the NDN Forwarding Daemon
//! (NFD).

use bytes::Bytes;

use super::{
    Name,
    tlv::{self, Reader},
};
use crate::wire::WireError;

const RESPONSE: u64 = 101;
const STATUS_CODE: u64 = 102;
const STATUS_TEXT: u64 = 103;
const PARAMETERS: u64 = 104;
pub(crate) const FACE_ID: u64 = 105;
pub(crate) const COST: u64 = 106;
pub(crate) const STRATEGY: u64 = 107;
pub(crate) const FLAGS: u64 = 108;
pub(crate) const EXPIRATION_PERIOD: u64 = 109;
pub(crate) const ORIGIN: u64 = 111;
const MASK: u64 = 112;
const CAPACITY: u64 = 131;
const COUNT: u64 = 132;
pub(crate) const FACE_PERSISTENCY: u64 = 133;
const MARKING_INTERVAL: u64 = 135;
const MARKING_THRESHOLD: u64 = 136;
const MTU: u64 = 137;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Parameters {
    pub(crate) name: Option<Name>,
    pub(crate) face_id: Option<u64>,
    pub(crate) origin: Option<u64>,
    pub(crate) cost: Option<u64>,
    pub(crate) capacity: Option<u64>,
    pub(crate) count: Option<u64>,
    pub(crate) flags: Option<u64>,
    /// The bits of `flags` that are meant.
    pub(crate) mask: Option<u64>,
    pub(crate) strategy: Option<Name>,
    pub(crate) expiration_ms: Option<u64>,
    pub(crate) persistency: Option<u64>,
    pub(crate) marking_interval_ns: Option<u64>,
    pub(crate) marking_threshold: Option<u64>,
    pub(crate) mtu: Option<u64>,
}

impl Parameters {
    /// The fields that are numbers, with their types, in the order of the wire format.
    fn numbers(&mut self) -> [(u64, &mut Option<u64>); 12] {
        [
            (FACE_ID, &mut self.face_id),
            (ORIGIN, &mut self.origin),
            (COST, &mut self.cost),
            (CAPACITY, &mut self.capacity),
            (COUNT, &mut self.count),
            (FLAGS, &mut self.flags),
            (MASK, &mut self.mask),
            (EXPIRATION_PERIOD, &mut self.expiration_ms),
            (FACE_PERSISTENCY, &mut self.persistency),
            (MARKING_INTERVAL, &mut self.marking_interval_ns),
            (MARKING_THRESHOLD, &mut self.marking_threshold),
            (MTU, &mut self.mtu),
        ]
    }

    /// Decodes the name component that holds the parameters, skipping the fields of other commands.
    pub(crate) fn decode(component: &[u8]) -> Result<Self, WireError> {
        let (bytes, mut parameters) = (Bytes::copy_from_slice(component), Self::default());
        let mut reader = Reader::new(&bytes, 0).first(PARAMETERS, "ControlParameters")?.children();
        while let Some(field) = reader.next()? {
            match field.kind {
                tlv::NAME => parameters.name = Some(Name::decode(&field)?),
                STRATEGY => {
                    let name = field.children().first(tlv::NAME, "Name")?;
                    parameters.strategy = Some(Name::decode(&name)?);
                }
                kind => {
                    if let Some((_, number)) =
                        parameters.numbers().into_iter().find(|it| it.0 == kind)
                    {
                        *number = Some(field.integer("a parameter")?);
                    }
                }
            }
        }
        Ok(parameters)
    }

    /// The value of one bit of `flags`, if the mask includes it.
    pub(crate) fn flag(&self, bit: u64) -> Option<bool> {
        (self.mask? & bit != 0).then_some(self.flags? & bit != 0)
    }

    /// Encodes a ControlResponse that holds these parameters. python-ndn needs the element even
    /// after a failure.
    pub(crate) fn respond(mut self, code: u64, text: &str) -> Vec<u8> {
        let mut out = Vec::new();
        tlv::put_nested(&mut out, RESPONSE, |out| {
            tlv::put_integer(out, STATUS_CODE, code);
            tlv::put(out, STATUS_TEXT, text.as_bytes());
            tlv::put_nested(out, PARAMETERS, |out| {
                self.name.iter().for_each(|name| tlv::put(out, tlv::NAME, name.as_bytes()));
                let mut strategy = self.strategy.take();
                for (kind, number) in self.numbers() {
                    if let Some(name) = strategy.take_if(|_| kind == EXPIRATION_PERIOD) {
                        tlv::put_nested(out, STRATEGY, |out| {
                            tlv::put(out, tlv::NAME, name.as_bytes())
                        });
                    }
                    number.iter().for_each(|number| tlv::put_integer(out, kind, *number));
                }
            });
        });
        out
    }
}
