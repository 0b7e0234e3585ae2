//! Interest packets.

use bytes::Bytes;
use sha2::{Digest, Sha256};

use super::{
    Component, Data, Name, Signature, fast_decode,
    tlv::{self, Element},
    type_numbers::NONCE,
};
use crate::{units::Span, wire::WireError};

const CAN_BE_PREFIX: u64 = 33;
const MUST_BE_FRESH: u64 = 18;
const FORWARDING_HINT: u64 = 30;
/// Before 2021, a ForwardingHint held each name in a Delegation, after a Preference.
const DELEGATION: u64 = 31;
const PREFERENCE: u64 = 30;
const LIFETIME: u64 = 12;
const HOP_LIMIT: u64 = 34;
const PARAMETERS: u64 = 36;
const SIGNATURE_INFO: u64 = 44;
const SIGNATURE_VALUE: u64 = 46;
const ORDER: [u64; 9] = [
    CAN_BE_PREFIX,
    MUST_BE_FRESH,
    FORWARDING_HINT,
    NONCE,
    LIFETIME,
    HOP_LIMIT,
    PARAMETERS,
    SIGNATURE_INFO,
    SIGNATURE_VALUE,
];

/// A request for Data.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Interest {
    /// The requested name, which has at least one component.
    pub name: Name,
    /// Whether Data with a longer name can satisfy the Interest.
    pub can_be_prefix: bool,
    /// Whether caches may answer only with fresh Data.
    pub must_be_fresh: bool,
    /// Names to forward by, where `name` has no route.
    pub forwarding_hint: Vec<Name>,
    /// A random number that distinguishes a looping Interest from a new one.
    pub nonce: Option<u32>,
    /// How long the Interest stays pending, in milliseconds; see [`Self::lifetime`].
    pub lifetime_ms: Option<u64>,
    /// How many more hops the Interest may take.
    pub hop_limit: Option<u8>,
    parameter_block: Option<Box<ParameterBlock>>,
}

/// The elements from ApplicationParameters on. The digest in the name covers them, so their
/// original bytes are kept.
#[derive(Debug, Clone, PartialEq, Eq)]
struct ParameterBlock {
    wire: Bytes,
    parameters: Bytes,
    signature: Option<Signature>,
}

impl Interest {
    /// An Interest with nothing but a name.
    pub fn new(name: Name) -> Self {
        Self {
            name,
            can_be_prefix: false,
            must_be_fresh: false,
            forwarding_hint: Vec::new(),
            nonce: None,
            lifetime_ms: None,
            hop_limit: None,
            parameter_block: None,
        }
    }

    /// Sets ApplicationParameters, and appends their digest to the name unless it has one.
    pub fn with_parameters(mut self, parameters: Bytes) -> Self {
        let mut wire = Vec::new();
        tlv::put(&mut wire, PARAMETERS, &parameters);
        if self.parameters_digests().next().is_none() {
            let digest = Sha256::digest(&wire).into();
            self.name = self.name.with_digest(Component::PARAMETERS_DIGEST, &digest);
        }
        self.parameter_block =
            Some(Box::new(ParameterBlock { wire: wire.into(), parameters, signature: None }));
        self
    }

    /// How long the Interest stays pending, which is four seconds by default.
    pub fn lifetime(&self) -> Span {
        Span::from_millis(self.lifetime_ms.unwrap_or(4_000))
    }

    /// The ApplicationParameters.
    pub fn parameters(&self) -> Option<&Bytes> {
        self.parameter_block.as_ref().map(|parameter_block| &parameter_block.parameters)
    }

    /// The signature of a signed Interest.
    pub fn signature(&self) -> Option<&Signature> {
        self.parameter_block.as_ref()?.signature.as_ref()
    }

    /// Whether `data` has a name that satisfies this Interest. The cache checks freshness
    /// separately.
    pub fn matches(&self, data: &Data) -> bool {
        let name = data.name();
        if self.name == *name || self.can_be_prefix && self.name.is_prefix_of(name) {
            return true;
        }
        // Only a digest component, 34 bytes, can make a longer name match.
        self.name.as_bytes().len() == name.as_bytes().len() + 34 && self.name == data.full_name()
    }

    /// The packet's bytes.
    pub fn encode(&self) -> Bytes {
        // This capacity is exact for the common shape, which saves `Bytes` an allocation.
        let mut out = Vec::with_capacity(self.name.as_bytes().len() + 10);
        tlv::put_nested(&mut out, tlv::INTEREST, |out| {
            tlv::put(out, tlv::NAME, self.name.as_bytes());
            if self.can_be_prefix {
                tlv::put(out, CAN_BE_PREFIX, &[]);
            }
            if self.must_be_fresh {
                tlv::put(out, MUST_BE_FRESH, &[]);
            }
            if !self.forwarding_hint.is_empty() {
                tlv::put_nested(out, FORWARDING_HINT, |out| {
                    for name in &self.forwarding_hint {
                        tlv::put(out, tlv::NAME, name.as_bytes());
                    }
                });
            }
            if let Some(nonce) = self.nonce {
                tlv::put(out, NONCE, &nonce.to_be_bytes());
            }
            if let Some(lifetime) = self.lifetime_ms {
                tlv::put_integer(out, LIFETIME, lifetime);
            }
            if let Some(hops) = self.hop_limit {
                tlv::put(out, HOP_LIMIT, &[hops]);
            }
            if let Some(parameter_block) = &self.parameter_block {
                out.extend(&parameter_block.wire[..]);
            }
        });
        out.into()
    }

    /// Decodes a packet on the fast path, if it has only a name and a nonce.
    #[inline(always)]
    pub(crate) fn decode_fast(wire: &[u8]) -> Option<Self> {
        let (name, nonce) = fast_decode::interest(wire)?;
        Some(Self { nonce: Some(nonce), ..Self::new(Name::from_wire(name)) })
    }

    pub(super) fn decode(packet: &Element) -> Result<Self, WireError> {
        let mut reader = packet.children();
        let name = reader.first(tlv::NAME, "Name")?;
        let mut interest = Self::new(Name::decode(&name)?);
        if interest.name.is_empty() {
            return Err(name.error("an Interest's name needs at least one component"));
        }
        let (mut info, mut value) = (None, None);
        while let Some(field) = reader.next_in_order(&ORDER)? {
            match field.kind {
                CAN_BE_PREFIX => interest.can_be_prefix = flag(&field, "CanBePrefix")?,
                MUST_BE_FRESH => interest.must_be_fresh = flag(&field, "MustBeFresh")?,
                FORWARDING_HINT => interest.forwarding_hint = hint(&field)?,
                NONCE => interest.nonce = Some(u32::from_be_bytes(field.fixed("Nonce")?)),
                LIFETIME => interest.lifetime_ms = Some(field.integer("InterestLifetime")?),
                HOP_LIMIT => interest.hop_limit = Some(field.fixed::<1>("HopLimit")?[0]),
                PARAMETERS => {
                    interest.parameter_block = Some(Box::new(ParameterBlock {
                        wire: packet.share().slice(field.offset - packet.value_offset..),
                        parameters: field.share(),
                        signature: None,
                    }));
                }
                SIGNATURE_INFO => info = Some(field),
                _ => value = Some(field.share()),
            }
        }
        if let (Some(parameter_block), Some(info), Some(value)) =
            (&mut interest.parameter_block, info, value)
        {
            parameter_block.signature = Some(Signature::decode(&info, value)?);
        }
        interest.check_digest().map_err(|cause| name.error(cause))?;
        Ok(interest)
    }

    fn parameters_digests(&self) -> impl Iterator<Item = Component<'_>> {
        let components = self.name.components();
        components.filter(|component| component.kind == Component::PARAMETERS_DIGEST)
    }

    fn check_digest(&self) -> Result<(), &'static str> {
        let mut digests = self.parameters_digests();
        match (digests.next(), digests.next(), &self.parameter_block) {
            (None, _, None) => Ok(()),
            (None, _, Some(_)) => Err("the name lacks the digest of the parameters"),
            (Some(_), Some(_), _) => Err("the name has two parameters digests"),
            (Some(_), _, None) => Err("the name has a parameters digest but no parameters follow"),
            (Some(digest), _, Some(parameter_block))
                if *digest.value == Sha256::digest(&parameter_block.wire)[..] =>
            {
                Ok(())
            }
            _ => Err("the name's digest does not match the parameters"),
        }
    }
}

fn flag(field: &Element, what: &str) -> Result<bool, WireError> {
    field.fixed::<0>(what).map(|_| true)
}

fn hint(field: &Element) -> Result<Vec<Name>, WireError> {
    let (mut reader, mut names) = (field.children(), Vec::new());
    while let Some(element) = reader.next()? {
        match element.kind {
            tlv::NAME => names.push(Name::decode(&element)?),
            DELEGATION => {
                let mut fields = element.children();
                fields.first(PREFERENCE, "Preference")?;
                names.push(Name::decode(&fields.first(tlv::NAME, "Name")?)?);
            }
            kind if tlv::is_critical(kind) => {
                return Err(element.error("a ForwardingHint holds only names"));
            }
            _ => {}
        }
    }
    Ok(names)
}
