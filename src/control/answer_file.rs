//! Writes the answers of programs on the virtual clock to a file during the run.

use std::io::BufWriter;

use crate::{
    cluster::RunError,
    engine::{Network, NodeId},
    input::MAX_DATA_FILE,
    save::Stream,
    topology::Scenario,
    wire::answers::{Answer, Writer},
};

pub(super) struct AnswerFile {
    /// The path by which the saved topology names the file.
    pub(super) name: String,
    writer: Writer<BufWriter<Stream>>,
}

impl AnswerFile {
    pub(super) fn new(name: String, file: Stream, scenario: &Scenario) -> Result<Self, RunError> {
        let nodes = scenario.programs.started.iter().map(|node| scenario.network().name(*node));
        Ok(Self { name, writer: Writer::new(BufWriter::new(file), nodes).map_err(RunError::of)? })
    }

    /// Appends answers, in an order that does not depend on how nodes are spread over processes.
    pub(super) fn write(
        &mut self,
        mut answers: Vec<(NodeId, Answer)>,
        network: &Network,
    ) -> Result<(), RunError> {
        let was_readable = self.writer.length() <= MAX_DATA_FILE.0;
        answers.sort_by_key(|(node, answer)| (answer.at, *node));
        for (node, answer) in answers {
            self.writer.write(network.name(node), &answer).map_err(RunError::of)?;
        }
        if was_readable && self.writer.length() > MAX_DATA_FILE.0 {
            tracing::warn!(
                "{} has outgrown the limit of {MAX_DATA_FILE} on a data file, so the saved run \
                 will need its programs: remove `replay` from its topology to repeat it",
                self.name
            );
        }
        Ok(())
    }

    pub(super) fn flush(&mut self) -> Result<(), RunError> {
        self.writer.flush().map_err(RunError::of)
    }
}
