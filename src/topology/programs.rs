//! Reading `command`: the programs that a run starts, and the recordings that replace them.

use std::{collections::BTreeMap, path::Path, sync::Arc, time::Duration};

use super::Registry;
use crate::{
    engine::{Cohort, Network, NodeId},
    input::{DataFile, InputError, Settings},
    process::CommandLine,
    units::Span,
    wire::answers::Recording,
};

/// How long the run waits for a program that it has started, unless `patience` is set.
pub(super) const PATIENCE: Duration = Duration::from_secs(10);

/// What answers the events of a node on the virtual clock.
#[derive(Debug, Clone)]
pub(crate) enum StdioProgram {
    /// A program that has this long for each answer.
    Command(CommandLine, Duration),
    Recorded(Arc<Recording>),
}

/// The programs of a topology, by the names of their tables under `[nodes]`.
#[derive(Debug, Default)]
pub(crate) struct Programs {
    pub(crate) on_stdio: BTreeMap<String, StdioProgram>,
    /// The nodes whose programs are started and asked, and whose answers a saved run must hold.
    pub(crate) started: Vec<NodeId>,
    /// The working folder of every command, whether its program uses standard input or a socket.
    folders: BTreeMap<String, String>,
    /// The recordings that have been read, with their bytes. Many tables may name the same file.
    recordings: Vec<(bytes::Bytes, Arc<Recording>)>,
}

impl Programs {
    /// Reads `command` and `folder`, and refuses a command that the user has not allowed.
    pub(super) fn read_command(
        &mut self,
        Cohort { name, settings, .. }: &Cohort<'_>,
        registry: &Registry,
    ) -> Result<Option<CommandLine>, InputError> {
        let Some(words) = settings.list::<String>("command")? else { return Ok(None) };
        let folder = match settings.get::<String>("folder")? {
            Some(folder) => settings.folder_of("folder").join(folder),
            None => settings.folder_of("command").to_owned(),
        };
        let folder = std::path::absolute(Path::new(".").join(folder))
            .map_err(|error| settings.error("folder", error))?;
        let command = CommandLine { words, folder };
        let cause = match &command.words[..] {
            [] => "the list is empty; name a program, as in [\"python3\", \"server.py\"]".into(),
            [line] if line.contains(' ') && !command.folder.join(line).exists() => format!(
                "no shell reads a command, so write each word by itself, as in {:?}",
                Vec::from_iter(line.split_whitespace())
            ),
            _ if !registry.allows_commands() => {
                format!("this would start {command}; add --allow-commands if you trust it")
            }
            _ => {
                self.folders.insert(name.clone(), command.folder.to_string_lossy().into_owned());
                return Ok(Some(command));
            }
        };
        Err(settings.error("command", cause))
    }

    pub(super) fn add_command(
        &mut self,
        cohort: &Cohort<'_>,
        command: CommandLine,
    ) -> Result<(), InputError> {
        let patience = read_patience(&cohort.settings)?.unwrap_or(PATIENCE);
        self.on_stdio.insert(cohort.name.clone(), StdioProgram::Command(command, patience));
        self.started.extend(&cohort.nodes);
        Ok(())
    }

    pub(super) fn add_recording(
        &mut self,
        cohort: &Cohort<'_>,
        file: &DataFile,
        network: &Network,
    ) -> Result<(), InputError> {
        let known = self.recordings.iter().find(|(bytes, _)| bytes.as_ptr() == file.bytes.as_ptr());
        let recording = match known {
            Some((_, recording)) => recording.clone(),
            None => {
                let read = Recording::read(file.bytes.clone());
                let recording = Arc::new(read.map_err(|cause| file.place.error(cause))?);
                self.recordings.push((file.bytes.clone(), recording.clone()));
                recording
            }
        };
        let mut names = cohort.nodes.iter().map(|node| network.name(*node));
        if let Some(name) = names.find(|name| !recording.has_node(name)) {
            return Err(file.place.error(format!("this recording has no node called {name}")));
        }
        self.on_stdio.insert(cohort.name.clone(), StdioProgram::Recorded(recording));
        Ok(())
    }

    /// Writes each command's working folder into the topology, so that a worker or a saved copy of
    /// the topology finds the same files.
    pub(super) fn set_folders(&self, topology: &mut toml::Table) {
        for (table, folder) in &self.folders {
            if let toml::Value::Table(node) = &mut topology["nodes"][table] {
                node.insert("folder".into(), folder.clone().into());
            }
        }
    }

    /// The tables whose programs on the virtual clock are started, rather than replayed.
    pub(crate) fn started_tables(&self) -> impl Iterator<Item = &String> {
        let is_started = |program: &StdioProgram| matches!(program, StdioProgram::Command(..));
        self.on_stdio.iter().filter(move |(_, program)| is_started(program)).map(|(table, _)| table)
    }

    pub(crate) fn starts_any(&self) -> bool {
        self.started_tables().next().is_some()
    }
}

pub(super) fn read_patience(settings: &Settings<'_>) -> Result<Option<Duration>, InputError> {
    match settings.get::<Span>("patience")? {
        Some(Span::ZERO) => Err(settings.error("patience", "must be more than zero")),
        patience => Ok(patience.map(Duration::from)),
    }
}
