//! Getting a range of a file as a series of emulated requests, one for each block.

use std::{collections::VecDeque, ops::Range, sync::Arc};

use bytes::Bytes;
use tokio::sync::{Semaphore, oneshot};

use super::site::File;
use crate::{
    control::{
        RunHandle,
        live::{Fetch, FetchFailure},
    },
    engine::{Model, NodeId, Served},
    topology::HttpSettings,
};

/// The number of blocks that are asked for at first. Each that comes adds one, so a reader that
/// wants only the start of a file causes little traffic.
const FIRST_WINDOW: u64 = 2;

/// The node that makes a gateway's requests.
pub(super) struct Client {
    pub(super) node: NodeId,
    pub(super) model: Arc<Model>,
    pub(super) run: RunHandle,
    pub(super) settings: HttpSettings,
    pub(super) permits: Arc<Semaphore>,
}

pub(super) struct Transfer {
    pub(super) client: Arc<Client>,
    file: File,
    /// The bytes of the file that have yet to be returned.
    pub(super) range: Range<u64>,
    /// The positions in the file of the blocks that have yet to be asked for.
    unasked: Range<u64>,
    asked: VecDeque<oneshot::Receiver<Result<Served, FetchFailure>>>,
    window: u64,
}

impl Transfer {
    pub(super) fn new(client: Arc<Client>, file: File, range: Range<u64>) -> Self {
        // An empty file has one block too.
        let unasked = range.start / file.block..range.end.div_ceil(file.block).max(1);
        Self { client, file, range, unasked, asked: VecDeque::new(), window: FIRST_WINDOW }
    }

    async fn fill_window(&mut self) {
        let Client { node, run, settings, permits, .. } = &*self.client;
        let window = self.window.min(settings.read_ahead / self.file.block).max(1);
        while (self.asked.len() as u64) < window && !self.unasked.is_empty() {
            // A transfer that has a block to wait for does not also wait for a permit.
            let permit = match self.asked.is_empty() {
                true => permits.clone().acquire_owned().await.ok(),
                false => permits.clone().try_acquire_owned().ok(),
            };
            let Some(_permit) = permit else { return };
            let ((responder, answer), content) =
                (oneshot::channel(), self.file.first + self.unasked.start);
            run.fetch(Fetch {
                node: *node,
                content,
                timeout: settings.timeout,
                responder,
                _permit,
            });
            self.asked.push_back(answer);
            self.unasked.start += 1;
        }
    }

    /// Returns the wanted bytes of the next block, as the node has received them, and who served it.
    pub(super) async fn next_block(&mut self) -> Result<(Bytes, Served), FetchFailure> {
        self.fill_window().await;
        let answer = self.asked.pop_front().ok_or(FetchFailure::Abandoned)?.await;
        let mut served = answer.map_err(|_| FetchFailure::Abandoned)??;
        let start = self.range.start % self.file.block;
        let end = (start + self.range.end - self.range.start).min(self.file.block);
        let bytes = served.bytes.take().filter(|bytes| bytes.len() as u64 >= end);
        let bytes = bytes.ok_or_else(|| FetchFailure::Failed("its bytes did not come".into()))?;
        self.range.start += end - start;
        self.window += 1;
        Ok((bytes.slice(start as usize..end as usize), served))
    }
}
