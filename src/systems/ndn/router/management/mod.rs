//! The management protocol of the NDN Forwarding Daemon (NFD), which tools such as nfdc use.
//!
//! Signatures are not checked. What a program may do depends only on whether its face is local.

mod commands;
mod datasets;
mod routes;

use std::collections::VecDeque;

use super::managed::{Effect, Managed};
use crate::{
    engine::Face,
    units::Time,
    wire::ndn::{Data, Interest, MAX_PACKET_LEN, MetaInfo, Name, control::Parameters},
};

const MODULES: [&[u8]; 6] = [b"cs", b"faces", b"fib", b"rib", b"status", b"strategy-choice"];
/// The room in a dataset's packet for all but its content and the name that was asked for.
const OVERHEAD: usize = 800;
/// The segments of this many datasets are kept for the programs that are fetching them. Some ask for
/// the first segment again.
const KEPT_DATASETS: usize = 32;

/// What an Interest is to the management.
pub(super) enum Outcome {
    /// It is an ordinary Interest, which is to be forwarded.
    Other,
    /// It gets no answer, as is the case when it waits for an event.
    Ignored,
    Answered(Data, Option<Effect>),
}

#[derive(Debug, Default)]
pub(super) struct Management {
    last_version: u64,
    recent: VecDeque<Vec<Data>>,
}

fn meta(final_block_id: Option<Name>) -> MetaInfo {
    MetaInfo { content_type: Some(0), freshness_ms: Some(1_000), final_block_id }
}

impl Management {
    pub(super) fn handle(
        &mut self,
        router: &mut Managed<'_>,
        face: Face,
        interest: &Interest,
    ) -> Outcome {
        let words = Vec::from_iter(interest.name.components().take(5).map(|it| it.value));
        let (module, verb, argument) = match words[..] {
            [b"localhost", b"nfd", module, verb, ref rest @ ..]
                if face.is_local() && MODULES.contains(&module) =>
            {
                (module, verb, rest.first().copied())
            }
            [b"localhop", b"nfd", module @ b"rib", verb, argument] if verb != b"list" => {
                (module, verb, Some(argument))
            }
            _ => return Outcome::Other,
        };
        let is_segment = interest.name.components().last().is_some_and(|it| it.segment().is_some());
        if is_segment {
            let found = self.recent.iter().flatten().find(|data| interest.matches(data));
            return found.map_or(Outcome::Ignored, |data| Outcome::Answered(data.clone(), None));
        }
        let mut effect = None;
        let response = match (datasets::encode(router, module, verb, argument), argument) {
            (Some(Ok(bytes)), _) => {
                return self.publish(router.context.now(), &interest.name, &bytes);
            }
            (Some(Err(error)), _) => Parameters::default().respond(400, &error.cause),
            (None, None) => return Outcome::Ignored,
            (None, Some(argument)) => {
                let request = commands::Request { face, module, verb, argument, interest };
                commands::execute(router, &request, &mut effect)
            }
        };
        Outcome::Answered(Data::new(&interest.name, &meta(None), &response), effect)
    }

    /// Cuts a dataset into the segments of a new version, and answers with the first.
    fn publish(&mut self, now: Time, prefix: &Name, bytes: &[u8]) -> Outcome {
        let Some(room @ 100..) = (MAX_PACKET_LEN - OVERHEAD).checked_sub(prefix.as_bytes().len())
        else {
            return Outcome::Ignored;
        };
        self.last_version = (self.last_version + 1).max(now.as_nanos() / 1_000_000);
        let (name, count) =
            (prefix.with_version(self.last_version), bytes.len().div_ceil(room).max(1));
        let meta = meta(Some(Name::default().with_segment(count as u64 - 1)));
        let segment = |index: usize| {
            let content = &bytes[index * room..bytes.len().min((index + 1) * room)];
            Data::new(&name.with_segment(index as u64), &meta, content)
        };
        self.recent.truncate(KEPT_DATASETS - 1);
        self.recent.push_front((0..count).map(segment).collect());
        Outcome::Answered(segment(0), None)
    }
}
